import { pathForBackend } from "./backend-path.js";
import type { Exchange } from "./exchange.js";
import type { Outgoing } from "./forwarding.js";
import { messageHead, type RequestHead } from "./headers.js";
import type { LiveRoute } from "./live-routes.js";

const METHODS_WITH_BODY = new Set(["POST", "PUT", "PATCH"]);

export interface Passage {
  route: LiveRoute;
  /** Without the query. */
  path: string;
  /** The address that the backend is told. */
  peer: string;
  secure: boolean;
  upgrade: string | undefined;
  /** Set for a share, whose backend is to take every request for one from this machine. */
  ownOrigin: string | undefined;
}

/** The request as its backend gets it. */
export function outgoingFor(exchange: Exchange, head: RequestHead, passage: Passage): Outgoing {
  const { route, path, peer, secure, upgrade, ownOrigin } = passage;
  const { hasBody, method, url } = exchange;
  const { settings, strippedPrefix } = route;
  const { hostHeader } = settings;
  const hasPassword = route.password !== undefined;
  const headers = head.outgoing({ peer, secure, hostHeader, ownOrigin, strippedPrefix, hasPassword });
  const chunked = hasBody && !head.declaresLength;
  if (chunked) headers.push("transfer-encoding", "chunked");
  else if (!head.declaresLength && METHODS_WITH_BODY.has(method)) headers.push("content-length", "0");
  if (upgrade) headers.push("connection", "upgrade", "upgrade", upgrade);
  // The gateway itself needs the body of a signed request.
  if (exchange.expectsContinue && !settings.signature) headers.push("expect", "100-continue");
  const disguised = hostHeader !== undefined || strippedPrefix !== undefined;
  const proxied = head.proxied || ownOrigin !== undefined;
  return {
    backends: route.balancer.order(),
    head: messageHead(`${method} ${pathForBackend(route, path)}${url.slice(path.length)} HTTP/1.1`, headers),
    body: hasBody ? "stream" : undefined,
    chunked,
    maySwitch: upgrade !== undefined,
    timeout: route.timeout,
    disguise: disguised ? { host: head.host, secure, proxied, hostHeader, strippedPrefix } : undefined,
    isPrivate: exchange.guest !== undefined && head.proxied,
  };
}
