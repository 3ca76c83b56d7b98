import { stat } from "node:fs/promises";
import { z } from "zod";
import type { Context } from "../../../../changes/context.js";
import { checkHostName } from "../../../../changes/guard/guard.js";
import { checkSocketTarget, checkTarget } from "../../../../changes/guard/targets.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import { Failure } from "../../../../errors.js";
import { joinHostPort, normalizeHost } from "../../../../formats/address.js";
import { sameData } from "../../../../formats/data.js";
import type { RouteInput, RoutePlanner } from "../../provider.js";
import { parseArgument, requireArgument } from "../../route-input.js";
import { noSuchRoute, routeTaken } from "../../route-lookup.js";
import { addressText, checkServedFiles, FILES, parseAddress, parsePathPrefix } from "../../route-target.js";
import { Daemon, mayFunnel, type Node, type ServeTunnel } from "./daemon.js";
import { funnelKind, handlerKind } from "./kinds.js";
import {
  checkProtocol,
  entryOf,
  hostPort,
  mountsOf,
  type MountState,
  type Place,
  type Protocol,
  protocolAt,
  PROTOCOLS,
  type ServeConfig,
  serviceOf,
  withMount,
} from "./serve-config.js";

const options = z.strictObject({ protocol: z.enum(PROTOCOLS).optional() });

interface Site {
  node: Node;
  /** As it will be after the earlier writes of the draft. */
  config: ServeConfig;
  port: { tunnel: string; host: string; port: number };
}

async function siteOf(tunnel: ServeTunnel, input: RouteInput, draft: Draft, { instance }: Context): Promise<Site> {
  const daemon = new Daemon(instance, tunnel);
  const [node, stored] = await Promise.all([daemon.node(), daemon.config()]);
  if (!node.host)
    throw new Failure("unavailable", `Tailscale is not logged in (${node.state}).`, 'Run "tailscale up".');
  const config = draft
    .staged(handlerKind)
    .filter(({ ref }) => ref.tunnel === tunnel.name)
    .reduce((current, { ref, state }) => withMount(current, ref, state), stored);
  const host = input.hostname === undefined ? node.host : normalizeHost(input.hostname);
  return { node, config, port: { tunnel: tunnel.name, host, port: input.port ?? 443 } };
}

function isTcp(protocol: Protocol | undefined): boolean {
  return protocol === "tcp" || protocol === "tls-terminated-tcp";
}

/** An existing path is named as it stands, whatever it holds; Tailscale's own command keeps a final slash. */
function refOf({ config, port }: Site, protocol: Protocol | undefined, path?: string): Site["port"] & Place {
  if (isTcp(protocol)) {
    if (path === undefined) return port;
    throw new Failure("invalid_input", `"path" means nothing on port ${port.port}, which forwards TCP.`);
  }
  const present = Object.keys(config.Web?.[hostPort(port)]?.Handlers ?? {});
  return {
    ...port,
    path:
      [path, `${path}/`, path?.replace(/\/$/, "")].find((own) => own && present.includes(own)) ?? parsePathPrefix(path),
  };
}

async function stateFor(
  context: Context,
  host: string,
  protocol: Protocol,
  service: string,
  before: MountState | null,
): Promise<MountState> {
  if (before && serviceOf(before.handler) === service) return before;
  const { Proxy: _proxy, Path: _path, Text: _text, Redirect: _redirect, ...kept } = before?.handler ?? {};
  if (!isTcp(protocol) && service.startsWith(FILES)) {
    return { protocol, handler: { ...kept, Path: await checkServedFiles(context, service.slice(FILES.length)) } };
  }
  let target = service;
  if (service.startsWith("unix:/")) checkSocketTarget(context.instance, service.slice("unix:".length));
  else {
    const address = isTcp(protocol)
      ? parseAddress(service, ["tcp"], " It also takes unix:/PATH.")
      : parseAddress(
          service,
          ["http", "https", "https+insecure"],
          ` It also takes unix:/PATH and ${FILES}/PATH, and tcp on a port of its own.`,
        );
    await checkTarget(context, address);
    target = isTcp(protocol) ? joinHostPort(address.host, address.port) : addressText(address);
  }
  if (!isTcp(protocol)) return { protocol, handler: { ...kept, Proxy: target } };
  return { protocol, handler: { ...kept, TCPForward: target, TerminateTLS: protocol === "tcp" ? undefined : host } };
}

/** As with Tailscale's own command, a folder's mount point ends in a slash. Without it, relative links break. */
async function mountFor<Ref extends Place>(ref: Ref, { handler }: MountState): Promise<Ref> {
  const isFolder = handler.Path !== undefined && (await stat(handler.Path).catch(() => undefined))?.isDirectory();
  return isFolder && ref.path?.endsWith("/") === false ? { ...ref, path: `${ref.path}/` } : ref;
}

/** Undefined leaves Funnel as it is. */
function wantsFunnel({ audience }: RouteInput): boolean | undefined {
  if (audience === undefined || audience === "tailnet" || audience === "internet")
    return audience && audience === "internet";
  throw new Failure("invalid_input", '"audience" is "tailnet" (Serve) or "internet" (Funnel) for this tunnel.');
}

/** tailscaled stores a route that the tailnet does not allow, and then never serves it. */
function checkGranted({ node, port: { port } }: Site, protocol: Protocol, funnel: boolean): void {
  if (!node.https && (protocol === "https" || protocol === "tls-terminated-tcp")) {
    const hint = 'Turn on HTTPS certificates in the admin console, or pass options: {protocol: "http"}.';
    throw new Failure("invalid_input", "This tailnet issues no HTTPS certificates.", hint);
  }
  if (!funnel) return;
  if (protocol === "http") throw new Failure("invalid_input", "Funnel carries only TLS, and this port serves http.");
  if (mayFunnel(node, port)) return;
  throw node.funnelPorts
    ? new Failure("invalid_input", `Funnel is not allowed on port ${port}.`, `Its ports are ${node.funnelPorts}.`)
    : new Failure("invalid_input", "This node may not use Funnel.", 'Grant it "funnel" under nodeAttrs in the policy.');
}

function neighbours({ config, node }: Site, place: Place): string[] {
  return mountsOf(config, node.host)
    .filter((mount) => hostPort(mount) === hostPort(place) && mount.path !== place.path)
    .map((mount) => entryOf(mount, mount.protocol));
}

export const planAdd: RoutePlanner<ServeTunnel> = async (tunnel, input, draft, context) => {
  const service = requireArgument(input, "service");
  const site = await siteOf(tunnel, input, draft, context);
  const { node, config, port } = site;
  if (port.host !== node.host) {
    throw new Failure("invalid_input", `"hostname" must be this node's own name, ${node.host}, or be left out.`);
  }
  const present = protocolAt(config, port.port);
  const tcp = service.startsWith("tcp:");
  const usual = present && isTcp(present) === tcp ? present : tcp ? "tcp" : port.port === 80 ? "http" : "https";
  const { protocol = usual } = parseArgument("options", options, input.options ?? {});
  checkProtocol(config, port.port, protocol);
  const named = refOf(site, protocol, input.path);
  const before = await draft.read(handlerKind, named);
  const after = await stateFor(context, node.host, protocol, service, before);
  const ref = before ? named : await mountFor(named, after);
  const funnel = wantsFunnel(input) ?? false;
  const switches = funnel !== ((await draft.read(funnelKind, port)) !== null);
  if (before && (switches || !sameData(before, after))) throw routeTaken(handlerKind.label(ref));
  const others = neighbours(site, ref);
  if (switches && others.length > 0) {
    const message = `Funnel is ${funnel ? "off" : "on"} for all of port ${port.port}, which also serves ${others.join(", ")}.`;
    const hint = `Choose another port, or pass audience: "${funnel ? "tailnet" : "internet"}". tunnel_route_update switches the whole port.`;
    throw new Failure("conflict", message, hint);
  }
  if (!before) {
    checkHostName(context.instance, node.host);
    checkGranted(site, protocol, funnel);
  }
  // Closing comes first and opening last, so that no route is public for a moment.
  if (!funnel) await draft.set(funnelKind, port, null);
  await draft.set(handlerKind, ref, after);
  if (funnel) await draft.set(funnelKind, port, { funnel });
  const entry = entryOf(ref, protocol);
  const summary = `Serve ${serviceOf(after.handler)} to the ${funnel ? "internet" : "tailnet"} at ${entry}`;
  return { summary };
};

export const planUpdate: RoutePlanner<ServeTunnel> = async (tunnel, input, draft, context) => {
  const site = await siteOf(tunnel, input, draft, context);
  const { config, port } = site;
  const ref = refOf(site, protocolAt(config, port.port), input.path);
  const before = await draft.read(handlerKind, ref);
  if (!before) throw noSuchRoute(handlerKind.label(ref));
  const { protocol = before.protocol } = parseArgument("options", options, input.options ?? {});
  checkProtocol(config, port.port, protocol);
  const after = await stateFor(context, ref.host, protocol, input.service ?? serviceOf(before.handler), before);
  const funnel = wantsFunnel(input);
  const closes = funnel === false && (await draft.read(funnelKind, port)) !== null;
  if (funnel) checkGranted(site, protocol, funnel);
  if (closes) await draft.set(funnelKind, port, null);
  const mount = input.service === undefined ? ref : await mountFor(ref, after);
  await draft.set(handlerKind, mount, after);
  if (mount !== ref) await draft.set(handlerKind, ref, null);
  if (funnel) await draft.set(funnelKind, port, { funnel });
  const others = closes ? neighbours(site, ref) : [];
  return {
    summary: `Serve ${serviceOf(after.handler)}${input.audience ? ` to the ${input.audience}` : ""} at ${entryOf(mount, protocol)}`,
    warnings: others.length > 0 ? [`Funnel ends for the whole port, so also for ${others.join(", ")}.`] : [],
  };
};

export const planRemove: RoutePlanner<ServeTunnel> = async (tunnel, input, draft, context) => {
  const site = await siteOf(tunnel, input, draft, context);
  const { config, port } = site;
  const protocol = protocolAt(config, port.port);
  checkProtocol(config, port.port, protocol ?? "https");
  const ref = refOf(site, protocol, input.path);
  const last = (await draft.read(handlerKind, ref)) && neighbours(site, ref).length === 0;
  if (last) await draft.set(funnelKind, port, null);
  await draft.set(handlerKind, ref, null);
  return { summary: `Remove ${handlerKind.label(ref)}` };
};
