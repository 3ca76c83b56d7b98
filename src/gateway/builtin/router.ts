import { messageOf } from "../../errors.js";
import { parseDuration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";
import { resolveSecret } from "../../secrets/reference.js";
import { routeName } from "../../systems/proxy/route-kind.js";
import {
  canonicalPath,
  coversPath,
  DEFAULT_TIMEOUT,
  hostNameOf,
  type HostRoute,
  RouteTable,
} from "../../systems/proxy/route-table.js";
import { type Target, targetsOf } from "../../systems/proxy/service.js";
import { type EngineOptions, MOST_HOPS, type Visit } from "../engine.js";
import { explain } from "../explanations.js";
import { Backend, Balancer } from "./backends.js";
import { Exchange, type Request, type Response } from "./exchange.js";
import { Forwarding, type Outgoing } from "./forwarding.js";
import { messageHead, RequestHead } from "./headers.js";
import { RateLimit } from "./rate-limit.js";
import { signedBody } from "./signature.js";

interface LiveRoute {
  host: string;
  path: string;
  settings: HostRoute;
  balancer: Balancer;
  limit: RateLimit | undefined;
  timeout: Outgoing["timeout"];
  strippedPrefix: string | undefined;
}

/** How a request came in. */
export interface Arrival {
  secure: boolean;
  /** The protocol that it asks to switch to. */
  upgrade?: string;
}

const ABSOLUTE_URL = /^https?:\/\/([^/?#@]*)\/?(.*)$/is;
const DOT_SEGMENT = /(\/|\\|%2f|%5c)(\.|%2e){1,2}($|\/|\\|%2f|%5c)/i;
const PATH_AND_QUERY = /^\/[!"$-\xff]*$/;
const LONGEST_HOST = 260;
/** A timer set for longer fires at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;
const METHODS_WITH_BODY = new Set(["POST", "PUT", "PATCH"]);

function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** The path as it was sent, unless the backend could then read it as lying outside the route that it matched. */
function pathForBackend({ path: prefix, strippedPrefix }: LiveRoute, path: string): string {
  const plain = !DOT_SEGMENT.test(path);
  if (!strippedPrefix) return plain ? path : encodePath(canonicalPath(path));
  if (plain && coversPath(strippedPrefix, path)) return path.slice(strippedPrefix.length) || "/";
  return encodePath(canonicalPath(path).slice(canonicalPath(prefix).length)) || "/";
}

/** Decides what becomes of each request. */
export class Router {
  underWay = 0;
  readonly #trustForwarded: boolean;
  readonly #record: (visit: Visit) => void;
  #instance: Instance;
  /** By their settings, so that a route which an update leaves alone keeps its rate limit and its turn. */
  #routes = new Map<string, LiveRoute>();
  #table = new RouteTable<LiveRoute>([]);
  #backends = new Map<string, Backend>();

  constructor({ instance, settings, routes, record }: EngineOptions) {
    this.#instance = instance;
    this.#trustForwarded = settings.trustForwarded;
    this.#record = (visit) => {
      this.underWay--;
      record(visit);
    };
    this.update(instance, routes);
  }

  #backendFor(target: Target): Backend {
    const fresh = new Backend(target);
    const backend = this.#backends.get(fresh.origin) ?? fresh;
    this.#backends.set(backend.origin, backend);
    return backend;
  }

  #bringToLife(settings: HostRoute): LiveRoute {
    const { host, path, rateLimit, stripPrefix, timeout = DEFAULT_TIMEOUT } = settings;
    const targets = targetsOf(settings).map((target) => ({ backend: this.#backendFor(target), weight: target.weight }));
    return {
      host,
      path,
      settings,
      balancer: new Balancer(targets),
      limit: rateLimit && new RateLimit(rateLimit.requests, parseDuration(rateLimit.per ?? "1s") ?? 0),
      timeout: { text: timeout, ms: Math.min(parseDuration(timeout) ?? 0, LONGEST_TIMEOUT_MS) },
      strippedPrefix: stripPrefix && path !== "/" ? encodeURI(canonicalPath(path)) : undefined,
    };
  }

  /** Requests that are under way finish on the route that they began on. */
  update(instance: Instance, routes: readonly HostRoute[]): void {
    const next = new Map<string, LiveRoute>();
    for (const settings of routes) {
      const key = JSON.stringify(settings);
      next.set(key, this.#routes.get(key) ?? this.#bringToLife(settings));
    }
    this.#instance = instance;
    this.#routes = next;
    this.#table = new RouteTable(next.values());
    const used = [...next.values()].flatMap(({ balancer }) => balancer.backends);
    this.#backends = new Map(used.map((backend) => [backend.origin, backend]));
  }

  async warnings(): Promise<string[]> {
    const warnings: string[] = [];
    for (const { settings } of this.#routes.values()) {
      if (!settings.signature) continue;
      await resolveSecret(this.#instance, settings.signature.secret).catch((error: unknown) => {
        warnings.push(
          `${routeName(settings)} refuses every request: the gateway cannot read its secret. ${messageOf(error)}`,
        );
      });
    }
    return warnings;
  }

  handle(request: Request, response: Response, arrival: Arrival): void {
    this.underWay++;
    const exchange = new Exchange(request, response, this.#record);
    try {
      this.#route(exchange, arrival);
    } catch (error) {
      exchange.refuse(500, messageOf(error));
    }
  }

  #route(exchange: Exchange, { secure, upgrade }: Arrival): void {
    const { request } = exchange;
    const head = new RequestHead(exchange.rawHeaders, this.#trustForwarded);
    // A client that takes the gateway for a forward proxy sends the whole URL.
    const absolute = exchange.url.startsWith("/") ? null : ABSOLUTE_URL.exec(exchange.url);
    if (absolute) [head.host, exchange.url] = [absolute[1] ?? "", `/${absolute[2]}`];
    const host = (exchange.host = hostNameOf(head.host));
    const { url } = exchange;
    if (!PATH_AND_QUERY.test(url) || head.host.length > LONGEST_HOST) {
      return exchange.refuse(400, "The request needs a host name and a path that starts with a slash.");
    }
    const mark = url.indexOf("?");
    const path = mark === -1 ? url : url.slice(0, mark);
    const route = this.#table.match(host, path);
    exchange.service = route?.host ?? this.#table.serviceOf(host);
    if (!route) return exchange.refuse(404, exchange.service ? explain.noRoute(host) : explain.noService(host));
    if (head.hops.length >= MOST_HOPS) return exchange.refuse(508, explain.loop(host));
    const waitMs = route.limit?.take();
    if (waitMs) {
      const retry = { "retry-after": String(Math.ceil(waitMs / 1000)) };
      return exchange.refuse(429, `The rate limit of ${routeName(route)} is used up.`, retry);
    }

    const { hostHeader, signature } = route.settings;
    const peer = request.socket.remoteAddress ?? "unknown";
    const hasBody = "stream" in request ? !request.stream.endAfterHeaders : head.declaresBody;
    // Node leaves the body of such a request unread, among the bytes of the new protocol.
    if (upgrade && hasBody) return exchange.refuse(400, "A request to switch protocols cannot have a body.");
    const headers = head.outgoing({ peer, secure, hostHeader, strippedPrefix: route.strippedPrefix });
    const chunked = hasBody && !head.declaresLength;
    if (chunked) headers.push("transfer-encoding", "chunked");
    else if (!head.declaresLength && METHODS_WITH_BODY.has(exchange.method)) headers.push("content-length", "0");
    if (upgrade) headers.push("connection", "upgrade", "upgrade", upgrade);
    const target = pathForBackend(route, path) + url.slice(path.length);
    const outgoing: Outgoing = {
      backends: route.balancer.order(),
      head: messageHead(`${exchange.method} ${target} HTTP/1.1`, headers),
      body: hasBody ? "stream" : undefined,
      chunked,
      maySwitch: upgrade !== undefined,
      timeout: route.timeout,
    };
    if (!signature) return new Forwarding(exchange, outgoing).send();
    // What follows a switch of protocol is covered by no signature.
    if (upgrade) return exchange.refuse(400, "A route that checks signatures does not switch protocols.");
    signedBody(this.#instance, exchange, signature)
      .then((body) => body && new Forwarding(exchange, { ...outgoing, body }).send())
      .catch((error: unknown) => exchange.refuse(500, messageOf(error)));
  }
}
