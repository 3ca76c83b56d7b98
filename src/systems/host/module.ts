import type { Context, ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import { isLoopback, normalizeHost } from "../../formats/address.js";
import { distinct } from "../../formats/maps.js";
import type { Instance } from "../../instance/instance.js";
import { TRAEFIK_API } from "../../routes/sensitive.js";
import { attempt } from "../check.js";
import type { Check } from "../system.js";
import { portOf } from "../trace-source.js";
import { runningContainers } from "./docker.js";
import { firewallChecks } from "./firewall/index.js";
import { allSockets } from "./listening.js";
import { namedProxies, type NamedProxy } from "./proxies.js";
import type { Listener } from "./proxy-rules.js";
import { hostSettings } from "./settings.js";

export const kinds: AnyKind[] = [];

export function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  const { caddy, traefik } = hostSettings(instance);
  const reserved = typeof caddy?.admin === "object" ? [{ ...caddy.admin, what: "Caddy's admin API" }] : [];
  // Under a host name of its own, or on a usual web port, Traefik's API shares its port with other sites.
  const api = URL.parse(traefik?.api ?? "");
  if (api?.port && isLoopback(api.hostname)) {
    reserved.push({ host: normalizeHost(api.hostname), port: portOf(api), what: TRAEFIK_API.what });
  }
  return Promise.resolve(reserved);
}

function check(name: string, fix: string, describe: () => Promise<string>): Promise<Check[]> {
  return attempt(name, fix, async () => [{ name, status: "ok", detail: await describe() }]);
}

function summaryOf(listeners: readonly Listener[]): string {
  const unclear = listeners.flatMap(({ rules }) => rules).filter(({ outcome }) => outcome.kind === "unknown");
  return `Ports: ${listeners.length}; rules that netwright cannot evaluate: ${unclear.length}.`;
}

async function dockerChecks(context: Context, proxies: NamedProxy): Promise<Check[]> {
  const name = "host docker";
  const [containers, { listeners }] = await Promise.all([runningContainers(context), proxies.read()]);
  const fix = "Correct that if you can. Until then, what lies behind that proxy is unknown on the map.";
  const unread = distinct(listeners.flatMap((listener) => listener.unread ?? []));
  return [
    { name, status: "ok", detail: `Running containers: ${containers.length}.` },
    ...unread.map((detail): Check => ({ name, status: "warn", detail: `${detail}.`, fix })),
  ];
}

function proxyChecks(context: Context, proxy: NamedProxy): Promise<Check[]> {
  if (proxy.name === "Docker") {
    const fix = "Check that Docker runs, and that this user may open host.docker.";
    return attempt("host docker", fix, () => dockerChecks(context, proxy));
  }
  const key = proxy.name.toLowerCase();
  return check(`host ${key}`, `Check host.${key} in netwright.yaml.`, async () => {
    // The map makes do with a container's labels when the API fails, and so would hide that.
    if (proxy.name === "Traefik")
      return summaryOf(await (await import("./traefik/api.js")).readTraefikApi(context.instance));
    return summaryOf((await proxy.read()).listeners);
  });
}

export async function checks(context: Context): Promise<Check[]> {
  const { instance } = context;
  const groups = await Promise.all([
    check("host sockets", 'Remove the "host" section of netwright.yaml.', async () => {
      return `Listening sockets: ${(await allSockets(instance)).length}.`;
    }),
    firewallChecks(instance),
    ...namedProxies(instance).map((proxy) => proxyChecks(context, proxy)),
  ]);
  return groups.flat();
}
