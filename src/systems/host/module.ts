import type { Context, ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import type { Instance } from "../../instance/instance.js";
import { attempt } from "../check.js";
import type { Check } from "../system.js";
import { runningContainers } from "./docker.js";
import { firewallChecks } from "./firewall/index.js";
import { allSockets } from "./listening.js";
import { namedProxies } from "./proxies.js";
import { hostSettings } from "./settings.js";

export const kinds: AnyKind[] = [];

export function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  const admin = hostSettings(instance).caddy?.admin;
  return Promise.resolve(typeof admin === "object" ? [{ ...admin, what: "Caddy's admin API" }] : []);
}

function check(name: string, fix: string, describe: () => Promise<string>): Promise<Check[]> {
  return attempt(name, fix, async () => [{ name, status: "ok", detail: await describe() }]);
}

export async function checks(context: Context): Promise<Check[]> {
  const { instance } = context;
  const { docker } = hostSettings(instance);
  const groups = await Promise.all([
    check("host sockets", 'Remove the "host" section of netwright.yaml.', async () => {
      return `Listening sockets: ${(await allSockets(instance)).length}.`;
    }),
    docker
      ? check("host docker", "Check that Docker runs, and that this user may open host.docker.", async () => {
          return `Running containers: ${(await runningContainers(context)).length}.`;
        })
      : [],
    firewallChecks(instance),
    ...namedProxies(instance).map((proxy) => {
      const key = proxy.name.toLowerCase();
      return check(`host ${key}`, `Check host.${key} in netwright.yaml.`, async () => {
        const { listeners } = await proxy.read();
        const unclear = listeners.flatMap(({ rules }) => rules).filter(({ outcome }) => outcome.kind === "unknown");
        return `Ports: ${listeners.length}; rules that netwright cannot evaluate: ${unclear.length}.`;
      });
    }),
  ]);
  return groups.flat();
}
