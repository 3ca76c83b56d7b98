import { access } from "node:fs/promises";
import { normalizeHost } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { perInstance } from "../../instance/per-instance.js";
import { portOf } from "../trace-source.js";
import { OwnAddresses } from "./addresses.js";
import { ContainerNetworks } from "./containers/networks.js";
import { type Container, runningContainers } from "./docker.js";
import type { Listener } from "./proxy-rules.js";
import { withRepositories } from "./repositories.js";
import { hostSettings, type NginxSettings } from "./settings.js";
import { singleFlight } from "./single-flight.js";

export interface ProxyReading {
  listeners: Listener[];
  /** The files that it was read from, which the program may not have loaded. */
  files?: string[];
}

/** One key of `host:`. "Docker" stands for all the proxies in containers. */
export interface NamedProxy {
  name: "nginx" | "Caddy" | "Traefik" | "Docker";
  read(): Promise<ProxyReading>;
}

const exists = (path: string): Promise<boolean> => access(path).then(() => true);

async function readNginx(instance: Instance, settings: NginxSettings): Promise<ProxyReading> {
  const [{ dumpNginx }, { parseDump }, { nginxListeners }] = await Promise.all([
    import("./nginx/dump.js"),
    import("./nginx/syntax.js"),
    import("./nginx/listeners.js"),
  ]);
  const { directives, files } = parseDump(await dumpNginx(instance, settings));
  return { listeners: await withRepositories(nginxListeners(directives), exists), files };
}

async function readOwnCaddy(instance: Instance): Promise<ProxyReading> {
  const { readCaddy } = await import("./caddy/read.js");
  return { listeners: await withRepositories(await readCaddy(instance), exists) };
}

/** The container whose API `host.traefik` names: by its published port or its address, or else the only one that can be. */
function traefikOfApi(instance: Instance, networks: ContainerNetworks): Container | undefined {
  const url = URL.parse(hostSettings(instance).traefik?.api ?? "");
  if (!url) return undefined;
  const host = normalizeHost(url.hostname);
  const all = networks.all.filter(({ proxy }) => proxy === "Traefik");
  const publishing = all.filter((own) => networks.ownerOf(own).published.some(({ port }) => port === portOf(url)));
  const found =
    new OwnAddresses().resolve(host).length > 0
      ? [publishing, all.filter(({ sharesHostNetwork }) => sharesHostNetwork)]
      : [all.filter((own) => networks.meantBy(host).includes(own)), publishing];
  return found.find((some) => some.length === 1)?.[0];
}

async function readTraefik(instance: Instance): Promise<ProxyReading> {
  const [{ readTraefikApi }, { readContainedProxies, seenFromOutside }, containers] = await Promise.all([
    import("./traefik/api.js"),
    import("./containers/proxies.js"),
    runningContainers({ instance }),
  ]);
  const networks = new ContainerNetworks(containers);
  const container = traefikOfApi(instance, networks);
  if (!container) return { listeners: await readTraefikApi(instance) };
  const listeners = await readTraefikApi(instance).then(
    (own) => seenFromOutside(own, container, networks),
    () => readContainedProxies(instance, [container], networks),
  );
  return { listeners };
}

async function readDocker(instance: Instance): Promise<ProxyReading> {
  const networks = new ContainerNetworks(await runningContainers({ instance }));
  const asked = traefikOfApi(instance, networks);
  const proxies = networks.all.filter((container) => container.proxy && container !== asked);
  if (proxies.length === 0) return { listeners: [] };
  const { readContainedProxies } = await import("./containers/proxies.js");
  return { listeners: await readContainedProxies(instance, proxies, networks) };
}

/** The proxies that `host:` names. */
export const namedProxies = perInstance((instance): NamedProxy[] => {
  const { nginx, caddy, traefik, docker } = hostSettings(instance);
  const named: NamedProxy[] = [];
  if (nginx) named.push({ name: "nginx", read: singleFlight(() => readNginx(instance, nginx)) });
  if (caddy) named.push({ name: "Caddy", read: singleFlight(() => readOwnCaddy(instance)) });
  if (traefik) named.push({ name: "Traefik", read: singleFlight(() => readTraefik(instance)) });
  if (docker) named.push({ name: "Docker", read: singleFlight(() => readDocker(instance)) });
  return named;
});
