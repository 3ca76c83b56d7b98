import { messageOf } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { hostNameOf } from "../../routes/match.js";
import { resolveSecret } from "../../secrets/reference.js";
import { CAPTURE_FEATURE, mayCapture } from "../../systems/proxy/captured.js";
import { routeName } from "../../systems/proxy/route-kind.js";
import type { HostRoute } from "../../systems/proxy/route-table.js";
import { type EngineOptions, MOST_HOPS, type Visit } from "../engine.js";
import { explain } from "../explanations.js";
import { pathForBackend } from "./backend-path.js";
import { Capture, MOST_CAPTURED } from "./capture.js";
import { Exchange, type Request, type Response } from "./exchange.js";
import { Forwarding, type Outgoing } from "./forwarding.js";
import { messageHead, RequestHead } from "./headers.js";
import { type LiveRoute, LiveRoutes } from "./live-routes.js";
import { retryAfter } from "./rate-limit.js";
import { signedBody } from "./signature.js";

/** How a request came in. */
export interface Arrival {
  secure: boolean;
  /** The protocol that it asks to switch to. */
  upgrade?: string;
  expectsContinue?: boolean;
  /** The client's address, when the socket does not have it. */
  peer?: string;
  /** It is refused with 400 and this explanation. */
  refusal?: string;
}

const MOST_HEAD_BYTES = 64 * 1024;
export const HEAD_TOO_LARGE = `The request's URL and headers exceed ${MOST_HEAD_BYTES / 1024} KiB. The usual cause is cookies: clear those of this site.`;

const ABSOLUTE_URL = /^https?:\/\/([^/?#@]*)\/?(.*)$/is;
const PATH_AND_QUERY = /^\/[!"$-\xff]*$/;
const LONGEST_HOST = 260;
const METHODS_WITH_BODY = new Set(["POST", "PUT", "PATCH"]);

function peerOf({ request }: Exchange, { peer }: Arrival): string {
  return peer ?? request.socket.remoteAddress ?? "unknown";
}

function outgoingFor(
  exchange: Exchange,
  head: RequestHead,
  route: LiveRoute,
  path: string,
  arrival: Arrival,
): Outgoing {
  const { secure, upgrade } = arrival;
  const { hasBody, method, url } = exchange;
  const { settings, strippedPrefix } = route;
  const { hostHeader } = settings;
  const hasPassword = route.password !== undefined;
  const headers = head.outgoing({ peer: peerOf(exchange, arrival), secure, hostHeader, strippedPrefix, hasPassword });
  const chunked = hasBody && !head.declaresLength;
  if (chunked) headers.push("transfer-encoding", "chunked");
  else if (!head.declaresLength && METHODS_WITH_BODY.has(method)) headers.push("content-length", "0");
  if (upgrade) headers.push("connection", "upgrade", "upgrade", upgrade);
  // The gateway itself needs the body of a signed request.
  if (exchange.expectsContinue && !settings.signature) headers.push("expect", "100-continue");
  const disguised = hostHeader !== undefined || strippedPrefix !== undefined;
  return {
    backends: route.balancer.order(),
    head: messageHead(`${method} ${pathForBackend(route, path)}${url.slice(path.length)} HTTP/1.1`, headers),
    body: hasBody ? "stream" : undefined,
    chunked,
    maySwitch: upgrade !== undefined,
    timeout: route.timeout,
    disguise: disguised ? { host: head.host, secure, proxied: head.proxied, hostHeader, strippedPrefix } : undefined,
  };
}

/** Decides what becomes of each request. */
export class Router {
  underWay = 0;
  readonly routes = new LiveRoutes();
  readonly #trustForwarded: boolean;
  readonly #record: (visit: Visit) => void;
  #instance: Instance;

  constructor({ instance, settings, routes, record }: EngineOptions) {
    this.#instance = instance;
    this.#trustForwarded = settings.trustForwarded;
    this.#record = (visit) => {
      this.underWay--;
      record(visit);
    };
    this.update(instance, routes);
  }

  update(instance: Instance, routes: readonly HostRoute[]): void {
    this.routes.update(routes, mayCapture(instance));
    this.#instance = instance;
  }

  async warnings(): Promise<string[]> {
    const warnings: string[] = [];
    for (const { settings, captured } of this.routes.all()) {
      const name = routeName(settings);
      if (settings.capture && !captured) {
        warnings.push(`${name} captures nothing, because "${CAPTURE_FEATURE}" is not in guard.allowFeatures.`);
      }
      const secrets = { secret: settings.signature?.secret, password: settings.auth?.password };
      for (const [what, reference] of Object.entries(secrets)) {
        if (reference === undefined) continue;
        await resolveSecret(this.#instance, reference).catch((error: unknown) => {
          warnings.push(`${name} refuses every request: the gateway cannot read its ${what}. ${messageOf(error)}`);
        });
      }
    }
    return warnings;
  }

  handle(request: Request, response: Response, arrival: Arrival): Exchange {
    this.underWay++;
    const exchange = new Exchange(request, response, this.#record);
    try {
      this.#route(exchange, arrival);
    } catch (error) {
      exchange.refuse(500, messageOf(error));
    }
    return exchange;
  }

  #route(exchange: Exchange, arrival: Arrival): void {
    const { request } = exchange;
    const head = new RequestHead(exchange.rawHeaders, this.#trustForwarded);
    exchange.hasBody = "stream" in request ? !request.stream.endAfterHeaders : head.declaresBody;
    exchange.expectsContinue = arrival.expectsContinue === true && exchange.hasBody;
    // A client that takes the gateway for a forward proxy sends the whole URL.
    const absolute = exchange.url.startsWith("/") ? null : ABSOLUTE_URL.exec(exchange.url);
    if (absolute) [head.host, exchange.url] = [absolute[1] ?? "", `/${absolute[2]}`];
    const host = (exchange.host = hostNameOf(head.host));
    const { url } = exchange;
    if (arrival.refusal) return exchange.refuse(400, arrival.refusal, { connection: "close" });
    if (head.bytes + url.length > MOST_HEAD_BYTES) return exchange.refuse(431, HEAD_TOO_LARGE);
    if (!PATH_AND_QUERY.test(url) || head.host.length > LONGEST_HOST) {
      return exchange.refuse(400, "The request needs a host name and a path that starts with a slash.");
    }
    const mark = url.indexOf("?");
    const path = mark === -1 ? url : url.slice(0, mark);
    const route = this.routes.match(host, path);
    exchange.service = route?.host ?? this.routes.serviceOf(host);
    if (!route) return exchange.refuse(404, exchange.service ? explain.noRoute(host) : explain.noService(host));
    if (route.captured) this.#capture(exchange, route.captured, head.host, arrival);
    if (head.hops.length >= MOST_HOPS) return exchange.refuse(508, explain.loop(host));
    const waitMs = route.limit?.take();
    if (waitMs) return exchange.refuse(429, `The rate limit of ${routeName(route)} is used up.`, retryAfter(waitMs));

    const { signature } = route.settings;
    if (arrival.upgrade) {
      // Node leaves the body of such a request unread, among the bytes of the new protocol.
      if (exchange.hasBody) return exchange.refuse(400, "A request to switch protocols cannot have a body.");
      // No signature covers what follows the switch.
      if (signature) return exchange.refuse(400, "A route that checks signatures does not switch protocols.");
    }
    const outgoing = outgoingFor(exchange, head, route, path, arrival);
    if (!signature && !route.password) return new Forwarding(exchange, outgoing).send();
    this.#checkAndForward(exchange, route, outgoing).catch((error: unknown) => exchange.refuse(500, messageOf(error)));
  }

  #capture(exchange: Exchange, captured: Capture[], authority: string, arrival: Arrival): void {
    const origin = { authority, secure: arrival.secure, peer: peerOf(exchange, arrival), upgrade: arrival.upgrade };
    exchange.observer = new Capture(exchange, origin, (capture) => {
      if (captured.push(capture) > MOST_CAPTURED) captured.shift();
    });
  }

  async #checkAndForward(exchange: Exchange, { password, settings }: LiveRoute, outgoing: Outgoing): Promise<void> {
    if (password && !(await password.admits(this.#instance, exchange))) return;
    const body = settings.signature ? await signedBody(this.#instance, exchange, settings.signature) : outgoing.body;
    if (!exchange.ended) new Forwarding(exchange, { ...outgoing, body }).send();
  }
}
