import { z } from "zod";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { defineKind, type Liveness, notLive } from "../../../../changes/kind.js";
import { risk } from "../../../../changes/risk.js";
import { sameData } from "../../../../formats/data.js";
import type { Instance } from "../../../../instance/instance.js";
import { stopped, unlessStopped } from "../../liveness.js";
import { checkRestoredService } from "../../route-target.js";
import { tunnelNamed } from "../../settings.js";
import { Daemon, mayFunnel, type Node, serveSettings } from "./daemon.js";
import {
  entryOf,
  hasFunnel,
  hostPort,
  mountAt,
  mountState,
  type ServeConfig,
  serviceOf,
  withFunnel,
  withMount,
} from "./serve-config.js";

const portRef = z.object({ tunnel: z.string(), host: z.string(), port: z.int() });

function daemonOf(instance: Instance, { tunnel }: { tunnel: string }): Daemon {
  return new Daemon(instance, tunnelNamed(instance, tunnel, serveSettings));
}

/** What tailscaled no longer has is closed, whether or not the node is connected. `obstacle` is asked of the rest. */
function liveness(
  daemon: Daemon,
  opens: boolean,
  agrees: (config: ServeConfig) => boolean,
  obstacle: (node: Node) => string | false,
): Promise<Liveness> {
  const check = async (): Promise<Liveness> => {
    if (!agrees(await daemon.config()))
      return notLive(`tailscaled ${opens ? "does not serve this as written" : "still serves this"}.`);
    if (!opens) return { live: true };
    const node = await daemon.node();
    if (node.state !== "Running") return stopped(`Tailscale is ${node.state}. Run "tailscale up".`);
    const reason = obstacle(node);
    return reason ? notLive(reason) : { live: true };
  };
  return unlessStopped(check(), "tailscaled does not run. Start it.");
}

function openConnections(forward: string): string {
  return `Connections that are open to ${forward} last until they end. Restart tailscaled to cut them.`;
}

export const handlerKind = defineKind({
  type: "api",
  name: "tunnel.tailscale-serve-handler",
  close: () => null,
  ref: portRef.extend({ path: z.string().optional() }),
  state: mountState,
  label: (ref) => `route ${hostPort(ref)}${ref.path ?? ""} of ${ref.tunnel}`,
  async guard({ ref, before, after }, context) {
    if (!before) checkHostName(context.instance, ref.host);
    await checkRestoredService(context, serviceOf(after.handler), before ? serviceOf(before.handler) : undefined);
  },
  read: async (ref, { instance }) => mountAt(await daemonOf(instance, ref).config(), ref),
  write: ({ ref, after }, { instance }) => daemonOf(instance, ref).edit((config) => withMount(config, ref, after)),
  async verify({ ref, before, after }, { instance }) {
    const found = await liveness(
      daemonOf(instance, ref),
      after !== null,
      (config) => sameData(mountAt(config, ref), after),
      ({ host }) => host !== ref.host && `This node is now called ${host}. Remove the route, and add it again.`,
    );
    const forward = before?.handler.TCPForward;
    if (!found.live || !forward || forward === after?.handler.TCPForward) return found;
    return { ...found, warnings: [openConnections(forward)] };
  },
  assess: ({ ref, after }) => (after ? { details: { entry: entryOf(ref, after.protocol) } } : {}),
});

/** Funnel is a switch of a whole port, so it is an object of its own. */
export const funnelKind = defineKind({
  type: "api",
  name: "tunnel.tailscale-serve-funnel",
  ref: portRef,
  state: z.object({ funnel: z.literal(true) }),
  harmless: true,
  label: (ref) => `Funnel on ${hostPort(ref)} of ${ref.tunnel}`,
  read: async (ref, { instance }) =>
    hasFunnel(await daemonOf(instance, ref).config(), ref) ? { funnel: true as const } : null,
  write: ({ ref, after }, { instance }) =>
    daemonOf(instance, ref).edit((config) => withFunnel(config, ref, after !== null)),
  async verify({ ref, after }, { instance }) {
    const daemon = daemonOf(instance, ref);
    const found = await liveness(
      daemon,
      after !== null,
      (config) => hasFunnel(config, ref) === (after !== null),
      (node) => !mayFunnel(node, ref.port) && `The tailnet's policy does not grant Funnel on port ${ref.port}.`,
    );
    const forward = found.live && !after && mountAt(await daemon.config(), ref)?.handler.TCPForward;
    return forward ? { ...found, warnings: [openConnections(forward)] } : found;
  },
  // The map shows the routes that the port has now, and not those that it gets later.
  assess: ({ ref, after }) => ({
    risks: after
      ? [risk("opens_public", `It opens every route of ${hostPort(ref)} to the internet through Funnel.`)]
      : [],
  }),
});
