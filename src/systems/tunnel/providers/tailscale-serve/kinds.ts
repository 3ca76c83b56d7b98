import { z } from "zod";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { defineKind } from "../../../../changes/kind.js";
import type { Instance } from "../../../../instance/instance.js";
import { checkRestoredService, publicRisk } from "../../route-target.js";
import { tunnelNamed } from "../../settings.js";
import { Daemon, serveSettings } from "./daemon.js";
import {
  entryOf,
  hasFunnel,
  hostPort,
  mountAt,
  mountsOf,
  mountState,
  serviceOf,
  withFunnel,
  withMount,
} from "./serve-config.js";

const portRef = z.object({ tunnel: z.string(), host: z.string(), port: z.int() });

function daemonOf(instance: Instance, { tunnel }: { tunnel: string }): Daemon {
  return new Daemon(instance, tunnelNamed(instance, tunnel, serveSettings));
}

export const handlerKind = defineKind({
  name: "tunnel.tailscale-serve-handler",
  ref: portRef.extend({ path: z.string().optional() }),
  state: mountState,
  label: (ref) => `route ${hostPort(ref)}${ref.path ?? ""} of ${ref.tunnel}`,
  async guard({ ref, before, after }, context) {
    if (!before) checkHostName(context.instance, ref.host);
    await checkRestoredService(context, serviceOf(after.handler), before ? serviceOf(before.handler) : undefined);
  },
  read: async (ref, { instance }) => mountAt(await daemonOf(instance, ref).config(), ref),
  write: ({ ref, after }, { instance }) => daemonOf(instance, ref).edit((config) => withMount(config, ref, after)),
  async verify({ ref }, { instance }) {
    const { state } = await daemonOf(instance, ref).node();
    if (state === "Running") return { live: true };
    return { live: false, warnings: [`This is stored but not live: Tailscale is ${state}. Run "tailscale up".`] };
  },
  async assess({ ref, after }, { instance }) {
    if (!after) return {};
    const [service, entry] = [serviceOf(after.handler), entryOf(ref, after.protocol)];
    const open = hasFunnel(await daemonOf(instance, ref).config(), ref);
    return { risks: open ? [publicRisk(service, entry)] : [], details: { entry } };
  },
});

/** Funnel is a switch of a whole port, so it is an object of its own. */
export const funnelKind = defineKind({
  name: "tunnel.tailscale-serve-funnel",
  ref: portRef,
  state: z.object({ funnel: z.literal(true) }),
  harmless: true,
  label: (ref) => `Funnel on ${hostPort(ref)} of ${ref.tunnel}`,
  read: async (ref, { instance }) =>
    hasFunnel(await daemonOf(instance, ref).config(), ref) ? { funnel: true as const } : null,
  write: ({ ref, after }, { instance }) =>
    daemonOf(instance, ref).edit((config) => withFunnel(config, ref, after !== null)),
  async assess({ ref, after }, { instance }) {
    if (!after) return {};
    const mounts = mountsOf(await daemonOf(instance, ref).config(), ref.host).filter(
      (mount) => hostPort(mount) === hostPort(ref),
    );
    const opened = mounts.map((mount) => publicRisk(serviceOf(mount.handler), entryOf(mount, mount.protocol)));
    return { risks: [`It opens every route of ${hostPort(ref)} to the internet through Funnel.`, ...opened] };
  },
});
