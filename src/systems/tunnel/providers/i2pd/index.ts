import type { Context } from "../../../../changes/context.js";
import { stepsOf } from "../../../../changes/step.js";
import { joinHostPort } from "../../../../formats/address.js";
import { without } from "../../../section-source.js";
import { reservedAt, unlessDown } from "../../daemon-api.js";
import { parseRequest } from "../../ingress/match.js";
import { lastWrite } from "../../last-write.js";
import { defineProvider, type Observation, type Route } from "../../provider.js";
import { endpointIn } from "../../route-target.js";
import { planAdd, planRemove, planUpdate } from "./plans.js";
import { askConsole, findRouter, runningTunnels } from "./router.js";
import { sectionKind } from "./section-kind.js";
import {
  audienceOf,
  entryPort,
  faultsOf,
  isServer,
  listenAddress,
  masked,
  type Section,
  serviceOf,
} from "./section.js";
import { i2pdSettings, type I2pdTunnel } from "./settings.js";
import { lintTunnels, readTunnels } from "./tunnels-file.js";

const USUAL_PORTS = {
  "web console": 7070,
  "I2PControl API": 7650,
  "I2CP port": 7654,
  "SAM bridge": 7656,
  "BOB bridge": 2827,
  "HTTP proxy": 4444,
  "SOCKS proxy": 4447,
};

function routeOf(tunnel: string, name: string, section: Section, running?: Map<string, string>): Route {
  const { host: _host, port: _port, inport: _inport, destination: _to, destinationport: _toPort, ...options } = section;
  const [service, port, audience, server] = [
    serviceOf(section),
    entryPort(section),
    audienceOf(section),
    isServer(section),
  ];
  const address = server ? (running?.get(name) ?? `[${name}].b32.i2p`) : undefined;
  const problem = faultsOf(section)[0]?.fault;
  const entry = address ? `${address}:${port}` : joinHostPort(listenAddress(section), port ?? 0);
  return {
    entry: problem ? `[${name}]` : entry,
    name,
    port,
    service,
    audience,
    protection: audience === "overlay" ? "an I2P access list" : undefined,
    options: masked(options),
    sendsHost: section.type === "http" ? section.hostoverride : undefined,
    target: server ? endpointIn(service) : undefined,
    live: running?.has(name) ?? (problem ? false : undefined),
    problem,
    kind: sectionKind.name,
    ref: { tunnel, name },
  };
}

async function routes(tunnel: I2pdTunnel, { instance }: Context): Promise<Route[]> {
  const { sections } = await readTunnels(instance, tunnel);
  const running = await runningTunnels(instance, tunnel);
  return [...sections].map(([name, section]) => routeOf(tunnel.name, name, section, running));
}

/** i2pd also runs the tunnels of its other files, so only one that netwright removed from this file counts as extra. */
async function observe(tunnel: I2pdTunnel, stored: readonly Route[], { instance }: Context): Promise<Observation> {
  const running = await runningTunnels(instance, tunnel);
  if (!running) return { routes: [...stored], unverified: "i2pd's web console does not list its tunnels." };
  const extra: Route[] = [];
  for (const name of running.keys()) {
    if (stored.some((route) => route.name === name)) continue;
    const removal = await lastWrite(instance, sectionKind.name, { tunnel: tunnel.name, name });
    const section = removal?.after === null && sectionKind.state.safeParse(removal.before).data?.keys;
    if (section) extra.push(routeOf(tunnel.name, name, section, running));
  }
  const missing = stored.filter(({ live }) => live === false);
  return { routes: [...stored], difference: { missing, extra, fix: "Run tunnel_validate, then restart i2pd." } };
}

export const provider = defineProvider({
  settings: i2pdSettings,
  // Only a guest who runs I2P can open such a link.
  sharing: { onlyByName: true, withoutTls: true },
  discovery: () => import("./discovery.js"),
  kinds: [sectionKind],
  takes: ["name", "service", "port", "options"],
  inFile: {
    selector: ({ name }) => ({ name }),
    export: async ({ options }, entry) => ({ entry: { ...entry, options: without(options, "type", "ssl") } }),
    updatesPort: () => true,
    chosenOptions: ["keys"],
    protectedBy: ["options.accesslist"],
  },
  routes,
  async plannedRoutes(tunnel, { instance }) {
    const { sections } = await readTunnels(instance, tunnel);
    const running = await runningTunnels(instance, tunnel);
    return (steps) => {
      const planned = stepsOf(steps, sectionKind).map(({ ref, after }) => [ref.name, after?.keys] as const);
      return [...new Map([...sections, ...planned])].flatMap(([name, section]) =>
        section ? routeOf(tunnel.name, name, section, running) : [],
      );
    };
  },
  observe,
  planAdd,
  planUpdate,
  planRemove,
  async match(tunnel, url, context) {
    const { host } = parseRequest(url);
    const port = Number(URL.parse(url.includes("://") ? url : `http://${url}`)?.port) || 80;
    const here = (await routes(tunnel, context)).filter(({ entry }) => entry.startsWith(`${host}:`));
    // The first server tunnel of an address also takes the ports that no other claims.
    return { route: here.find((route) => route.port === port) ?? (host.endsWith(".i2p") ? here[0] : undefined) };
  },
  validate: async (tunnel, { instance }) => lintTunnels(await readTunnels(instance, tunnel)),
  async status(tunnel, { instance }) {
    const { console } = tunnel.settings;
    if (!console)
      return {
        state: "unknown",
        detail: `Set tunnels.${tunnel.name}.console to see what runs, and the b32 addresses.`,
      };
    const running = await unlessDown(askConsole(instance, tunnel, console));
    if (!running) return { state: "down", detail: `i2pd's web console does not answer at ${console}. Start i2pd.` };
    const names = [...(await readTunnels(instance, tunnel)).sections.keys()];
    const stopped = names.filter((name) => !running.has(name));
    if (stopped.length === 0)
      return { state: "healthy", detail: `i2pd runs every tunnel of the file (${names.length}).` };
    const detail = `i2pd does not run ${stopped.length} of ${names.length} tunnels. Use tunnel_validate, then reload it.`;
    return { state: "degraded", detail, stopped: stopped.slice(0, 100) };
  },
  reservedEndpoints: async ({ settings }) => [
    ...reservedAt(settings.console, "i2pd's web console"),
    ...Object.entries(USUAL_PORTS).map(([what, port]) => ({ host: "localhost", port, what: `i2pd's ${what}` })),
  ],
  async checks(tunnel, { instance }) {
    const name = `tunnel ${tunnel.name} reload`;
    if (tunnel.settings.restart) return [{ name, status: "ok", detail: "A change runs the restart command." }];
    const router = await findRouter(instance, tunnel);
    if ("pid" in router) return [{ name, status: "ok", detail: `A change reloads i2pd, process ${router.pid}.` }];
    return [{ name, status: "warn", detail: "Changes are stored, but i2pd is not reloaded.", fix: router.reason }];
  },
});
