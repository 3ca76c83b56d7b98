import { Failure } from "../../../../errors.js";
import type { Audience, Route, RouteInput } from "../../provider.js";
import { mayFunnel, type Node } from "./daemon.js";

const USUAL_PORTS = { https: [443, 8443, 10_000], http: [80, 8080] };
const SPARE_PORTS = Array.from({ length: 100 }, (_, index) => 8444 + index);

/** A port of its own, because Funnel is switched for a whole port, and a dev server's paths begin at the root. */
export function placeForShare(
  tunnel: string,
  { node, routes }: { node: Node; routes: readonly Route[] },
  { audience, hostname, remotePort }: { audience: Audience; hostname?: string; remotePort?: number },
): { tls: boolean; args: RouteInput } {
  const protocol = audience === "internet" || (node.https && remotePort !== 80) ? "https" : "http";
  const ports = remotePort === undefined ? [...USUAL_PORTS[protocol], ...SPARE_PORTS] : [remotePort];
  // Where no port may be used, the plan of the route says why.
  const usable = ports.filter((port) => audience === "tailnet" || mayFunnel(node, port));
  const port = (usable.length > 0 ? usable : ports).find((each) => !routes.some((route) => route.port === each));
  if (port !== undefined)
    return { tls: protocol === "https", args: { port, hostname, audience, options: { protocol } } };
  const which = remotePort === undefined ? "every port that it may use" : `port ${remotePort}`;
  const message = `The tunnel ${tunnel} already serves something on ${which}, and a share needs a port of its own.`;
  throw new Failure("conflict", message, "tunnel_route_list shows its routes.");
}
