import type { Instance } from "../../../../instance/instance.js";
import { reservedAt, statusOrDown } from "../../daemon-api.js";
import { defineProvider, type Route, type TunnelStatus } from "../../provider.js";
import { endpointIn } from "../../route-target.js";
import { askHub, hubUrl } from "./hub.js";
import { machinesAfter } from "./planned.js";
import { planAdd, planRemove, planUpdate } from "./plans.js";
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

async function hubStatus(
  instance: Instance,
  tunnel: TelaTunnel,
  known: readonly { machine: Machine; url: string }[],
): Promise<TunnelStatus> {
  // A token shows only the machines that it may see, so each pair of hub and token is asked once.
  const answers = new Map<string, ReturnType<typeof askHub>>();
  const machines = await Promise.all(
    known.map(async ({ machine, url }) => {
      const key = `${url} ${tunnel.settings.token ?? machine.token}`;
      const answer = answers.get(key) ?? askHub(instance, tunnel, machine, url);
      answers.set(key, answer);
      const { hubName = url, hub, machines: listed } = await answer;
      const own = listed.find(({ id }) => id === machine.name);
      return {
        name: machine.name,
        hub: hubName,
        hubVersion: hub?.version,
        connected: own?.agentConnected ?? false,
        sessions: own?.sessionCount,
      };
    }),
  );
  const away = machines.filter(({ connected }) => !connected);
  if (away.length === 0)
    return { state: "healthy", detail: "The hub has every machine connected.", machines: machines.slice(0, 100) };
  const detail = `The hub has no agent for ${away.length} of ${machines.length} machines, among them ${away[0]?.name}. Start telad there.`;
  return { state: away.length === machines.length ? "down" : "degraded", detail, machines: away.slice(0, 100) };
}

export const provider = defineProvider({
  settings: telaSettings,
  kinds: [serviceKind],
  takes: ["hostname", "name", "port", "service", "options"],
  async routes(tunnel, { instance }) {
    const file = await readTela(instance, tunnel);
    return file.machines.flatMap((machine) => routesOf(tunnel.name, file, machine));
  },
  async plannedRoutes(tunnel, { instance }) {
    const file = await readTela(instance, tunnel);
    return (steps) => machinesAfter(file, steps).machines.flatMap((machine) => routesOf(tunnel.name, file, machine));
  },
  planAdd,
  planUpdate,
  planRemove,
  validate: async (tunnel, { instance }) => lintTela(await readTela(instance, tunnel)),
  async status(tunnel, { instance }) {
    const known = (await readTela(instance, tunnel)).machines.flatMap((machine) => {
      const url = hubUrl(tunnel, machine);
      return url ? [{ machine, url }] : [];
    });
    if (known.length === 0)
      return { state: "unknown", detail: `Set tunnels.${tunnel.name}.hub to the hub's URL to see its status.` };
    const urls = [...new Set(known.map(({ url }) => url))].join(" or ");
    return statusOrDown(
      hubStatus(instance, tunnel, known),
      `The Tela hub at ${urls} does not answer. Start it, or correct its address.`,
    );
  },
  async reservedEndpoints(tunnel, instance) {
    const machines = (await readTela(instance, tunnel).catch(() => undefined))?.machines ?? [];
    const urls = new Set([{}, ...machines].map((machine) => hubUrl(tunnel, machine)));
    return [...urls].flatMap((url) => reservedAt(url, "the Tela hub, with its admin API"));
  },
});
