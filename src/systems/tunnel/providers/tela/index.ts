import type { Instance } from "../../../../instance/instance.js";
import { textOf, without } from "../../../section-source.js";
import { reservedAt, statusOrDown } from "../../daemon-api.js";
import { defineProvider, type Observation, type Route } from "../../provider.js";
import { endpointIn } from "../../route-target.js";
import { askHubs, hubUrl, notListed } from "./hub.js";
import { machinesAfter } from "./planned.js";
import { planAdd, planRemove, planUpdate } from "./plans.js";
import { advertisedPorts, hubStatus, restartAdvice } from "./running.js";
import { serviceKind } from "./service-kind.js";
import { entryPort, lintTela, servicesOf, serviceText } from "./services.js";
import { type Machine, readTela, type TelaFile, telaSettings, type TelaTunnel } from "./tela-file.js";

function routesOf(tunnel: string, { role }: TelaFile, machine: Machine): Route[] {
  const { name: hostname } = machine;
  const common = {
    hostname,
    audience: role === "agent" ? ("overlay" as const) : ("local" as const),
    kind: serviceKind.name,
  };
  const services = servicesOf(machine);
  if (role === "profile" && services.length === 0) {
    return [
      {
        entry: "localhost:*",
        ...common,
        service: `tela://${hostname}/*`,
        ref: { tunnel, machine: hostname, key: "*" },
      },
    ];
  }
  return services.map(({ key, state }) => {
    const { name, proto, description } = state.entry ?? {};
    const [port, service] = [entryPort(state), serviceText(role, machine, state)];
    return {
      entry: role === "agent" ? `tela://${hostname}:${port}` : `localhost:${port ?? `(the port of ${key})`}`,
      ...common,
      name: name ? String(name) : undefined,
      port: typeof port === "number" ? port : undefined,
      service,
      options: proto || description ? { proto, description } : undefined,
      target: role === "agent" ? endpointIn(service) : undefined,
      live: machine.ports.length > 0 && state.inPorts === undefined ? false : undefined,
      ref: { tunnel, machine: hostname, key },
    };
  });
}

async function observe(instance: Instance, tunnel: TelaTunnel, stored: readonly Route[]): Promise<Observation> {
  const file = await readTela(instance, tunnel);
  if (file.role === "profile") return { routes: [...stored], unverified: "The hub knows nothing of a client's ports." };
  const answers = await askHubs(instance, tunnel, file.machines);
  const missing: Route[] = [];
  const routes = stored.map((route) => {
    const { machine, listed } = answers.find((answer) => answer.machine.name === route.hostname) ?? {};
    if (!machine || !listed || route.live === false) return route;
    if (!listed.agentConnected) return { ...route, live: false };
    if (!advertisedPorts(machine).includes(route.port)) return route;
    const seen = { ...route, live: listed.services?.some(({ port }) => port === route.port) ?? false };
    if (!seen.live) missing.push(seen);
    return seen;
  });
  const extra = answers.flatMap(({ machine, listed }) => {
    const shown = listed?.agentConnected ? (listed.services ?? []) : [];
    const services = shown.filter(
      ({ port }) => !advertisedPorts(machine).includes(port) && !machine.ports.includes(port),
    );
    return routesOf(tunnel.name, file, { ...machine, ports: [], services }).map((route) => ({ ...route, live: true }));
  });
  const unseen = answers.find(({ listed }) => !listed);
  const difference = { missing, extra, fix: restartAdvice(tunnel, file) };
  return { routes, difference, unverified: unseen && notListed(tunnel, unseen.machine.name) };
}

export const provider = defineProvider({
  settings: telaSettings,
  // Tela joins ports of its own machines, and has no address for a browser.
  sharing: { audiences: [] },
  kinds: [serviceKind],
  takes: ["hostname", "name", "port", "service", "options"],
  inFile: {
    selector({ hostname, name, port, service }) {
      const ofService = Number(/:(\d+)$/.exec(textOf(service))?.[1]) || undefined;
      return { hostname, name, port: name ? undefined : (port ?? ofService) };
    },
    export: async ({ options, service }, entry) => ({
      entry: { ...entry, options: without(options) },
      builtIn: service.endsWith("/*"),
    }),
    updatesPort: ({ name }) => Boolean(name),
  },
  async routes(tunnel, { instance }) {
    const file = await readTela(instance, tunnel);
    return file.machines.flatMap((machine) => routesOf(tunnel.name, file, machine));
  },
  async plannedRoutes(tunnel, { instance }) {
    const file = await readTela(instance, tunnel);
    return (steps) => machinesAfter(file, steps).machines.flatMap((machine) => routesOf(tunnel.name, file, machine));
  },
  observe: (tunnel, routes, { instance }) => observe(instance, tunnel, routes),
  planAdd,
  planUpdate,
  planRemove,
  validate: async (tunnel, { instance }) => lintTela(await readTela(instance, tunnel)),
  async status(tunnel, { instance }) {
    const file = await readTela(instance, tunnel);
    const urls = [...new Set(file.machines.flatMap((machine) => hubUrl(tunnel, machine) ?? []))].join(" or ");
    if (!urls)
      return { state: "unknown", detail: `Set tunnels.${tunnel.name}.hub to the hub's URL to see its status.` };
    return statusOrDown(
      hubStatus(instance, tunnel, file),
      `The Tela hub at ${urls} does not answer. Start it, or correct its address.`,
    );
  },
  async reservedEndpoints(tunnel, instance) {
    const machines = (await readTela(instance, tunnel).catch(() => undefined))?.machines ?? [];
    const urls = new Set([{}, ...machines].map((machine) => hubUrl(tunnel, machine)));
    return [...urls].flatMap((url) => reservedAt(url, "the Tela hub, with its admin API"));
  },
});
