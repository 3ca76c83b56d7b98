import { messageOf } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import type { ClientSource } from "../../routes/client-source.js";
import { hostNameOf } from "../../routes/match.js";
import { resolveSecret } from "../../secrets/reference.js";
import { CAPTURE_FEATURE, mayCapture } from "../../systems/proxy/captured.js";
import { routeName } from "../../systems/proxy/route-kind.js";
import type { HostRoute } from "../../systems/proxy/route-table.js";
import { type EngineOptions, MOST_HOPS } from "../engine.js";
import { explain } from "../explanations.js";
import { Capture, MOST_CAPTURED } from "./capture.js";
import { clientOf } from "./client-address.js";
import { Exchange, type Request, type Response } from "./exchange.js";
import { Forwarding, type Outgoing } from "./forwarding.js";
import { RequestHead } from "./headers.js";
import { type LiveRoute, LiveRoutes } from "./live-routes.js";
import { OpenRequests } from "./open-requests.js";
import { outgoingFor } from "./outgoing.js";
import { retryAfter } from "./rate-limit.js";
import { readSigningKey } from "./webhooks/signature-check.js";

/** How a request came in. */
export interface Arrival {
  secure: boolean;
  /** The protocol that it asks to switch to. */
  upgrade?: string;
  expectsContinue?: boolean;
  /** The client's address, when the socket does not have it. */
  peer?: string;
  /** For a replay: when the original came. */
  firstSentAt?: number;
  /** It is refused with 400 and this explanation. */
  refusal?: string;
}

const MOST_HEAD_BYTES = 64 * 1024;
export const HEAD_TOO_LARGE = `The request's URL and headers exceed ${MOST_HEAD_BYTES / 1024} KiB. The usual cause is cookies: clear those of this site.`;

const ABSOLUTE_URL = /^https?:\/\/([^/?#@]*)\/?(.*)$/is;
const PATH_AND_QUERY = /^\/[!"$-\xff]*$/;
const LONGEST_HOST = 260;

/** What a share puts in front of its one route, which takes every host name. */
export interface ShareGate {
  /** The host of that route. */
  readonly name: string;
  /** The backend's own origin. */
  readonly origin: string;
  /** Undefined when the transport does not tell who the client is. */
  readonly clientSource: ClientSource | undefined;
  /** When it is false, the request has been answered. */
  admits(exchange: Exchange, head: RequestHead): boolean;
  /** Is told of each request once it has passed the checks, or has been answered by one. */
  count(exchange: Exchange): void;
}

export interface RouterOptions extends Pick<EngineOptions, "instance" | "routes" | "record"> {
  trustForwarded: boolean;
  gate?: ShareGate;
  /** By socket, the peers that PROXY headers have named. */
  peers?: WeakMap<object, string | undefined>;
}

const pathOf = (url: string): string => {
  const mark = url.indexOf("?");
  return mark === -1 ? url : url.slice(0, mark);
};

/** Decides what becomes of each request. */
export class Router {
  readonly routes = new LiveRoutes();
  readonly #open = new OpenRequests();
  readonly #trustForwarded: boolean;
  readonly #gate: ShareGate | undefined;
  readonly #peers: RouterOptions["peers"];
  readonly #record: (exchange: Exchange) => void;
  #instance: Instance;

  constructor({ instance, trustForwarded, gate, peers, routes, record }: RouterOptions) {
    this.#instance = instance;
    this.#trustForwarded = trustForwarded;
    this.#gate = gate;
    this.#peers = peers;
    this.#record = (exchange) => {
      this.#open.remove(exchange);
      record(exchange);
    };
    this.update(instance, routes);
  }

  get underWay(): Exchange[] {
    return this.#open.list().map(({ exchange }) => exchange);
  }

  /** Open WebSockets, streams and uploads go on with the route that they began on, unless it would refuse them now. */
  update(instance: Instance, routes: readonly HostRoute[]): void {
    this.routes.update(routes, mayCapture(instance));
    this.#instance = instance;
    for (const { exchange, route } of this.#open.list()) {
      const reason = this.routes.whyClosed(route, exchange.host, pathOf(exchange.url), exchange.client);
      if (reason !== undefined) exchange.cutUnlessWaiting(reason);
    }
  }

  async warnings(): Promise<string[]> {
    const warnings: string[] = [];
    for (const { settings, captured } of this.routes.all()) {
      const name = routeName(settings);
      if (settings.capture && !captured) {
        warnings.push(`${name} captures nothing, because "${CAPTURE_FEATURE}" is not in guard.allowFeatures.`);
      }
      const { signature, auth } = settings;
      const unread = (what: string) => (error: unknown) =>
        warnings.push(`${name} refuses every request: the gateway cannot read its ${what}. ${messageOf(error)}`);
      if (signature) await readSigningKey(this.#instance, signature).catch(unread("secret"));
      if (auth) await resolveSecret(this.#instance, auth.password).catch(unread("password"));
    }
    return warnings;
  }

  handle(request: Request, response: Response, arrival: Arrival): Exchange {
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
    const gate = this.#gate;
    const asked = hostNameOf(head.host);
    const host = (exchange.host = gate?.name ?? asked);
    exchange.publicHost = gate ? asked : head.forwardedHost && hostNameOf(head.forwardedHost);
    const peer = this.#peers ? this.#peers.get(request.socket) : (arrival.peer ?? request.socket.remoteAddress);
    const { url } = exchange;
    if (arrival.refusal) return exchange.refuse(400, arrival.refusal, { connection: "close" });
    if (head.bytes + url.length > MOST_HEAD_BYTES) return exchange.refuse(431, HEAD_TOO_LARGE);
    if (!PATH_AND_QUERY.test(url) || head.host.length > LONGEST_HOST) {
      return exchange.refuse(400, "The request needs a host name and a path that starts with a slash.");
    }
    const path = pathOf(url);
    const route = this.routes.match(host, path);
    exchange.client = clientOf(this.#clientSource(route), head, peer);
    exchange.service = route?.host ?? this.routes.serviceOf(host);
    if (!route) return exchange.refuse(404, exchange.service ? explain.noRoute(host) : explain.noService(host));
    if (route.settings.leaseEnded) return exchange.refuse(404, explain.leaseEnded(routeName(route)));
    if (route.captured) this.#capture(exchange, route.captured, head.host, arrival, peer);
    this.#refuseAtOnce(exchange, head, route, arrival);
    gate?.count(exchange);
    if (exchange.ended) return;

    this.#open.add(exchange, route);
    const told = (this.#trustForwarded ? peer : (exchange.client ?? peer)) ?? "unknown";
    const { secure, upgrade } = arrival;
    const outgoing = outgoingFor(exchange, head, { route, path, peer: told, secure, upgrade, ownOrigin: gate?.origin });
    if (!route.signature && !route.password) return new Forwarding(exchange, outgoing).send();
    this.#checkAndForward(exchange, route, outgoing, arrival).catch((error: unknown) =>
      exchange.refuse(500, messageOf(error)),
    );
  }

  #clientSource(route: LiveRoute | undefined): ClientSource | undefined {
    if (this.#gate) return this.#gate.clientSource;
    // `trustForwarded` does not say that every way in sets the header, so it never opens an `allowFrom`.
    return route?.settings.clientHeader ?? (this.#trustForwarded && !route?.allows ? "x-forwarded-for" : "socket");
  }

  /** The checks that need no secret from a file, and no body. */
  #refuseAtOnce(exchange: Exchange, head: RequestHead, route: LiveRoute, { upgrade }: Arrival): void {
    const { host, client } = exchange;
    if (head.hops.length >= MOST_HOPS) return exchange.refuse(508, explain.loop(host));
    if (route.allows && !route.allows(client)) return exchange.refuse(403, explain.notAllowed(client));
    if (this.#gate && !this.#gate.admits(exchange, head)) return;
    const waitMs = route.limit?.take(client);
    if (waitMs) return exchange.refuse(429, `The rate limit of ${routeName(route)} is used up.`, retryAfter(waitMs));
    if (!upgrade) return;
    // Node leaves the body of such a request unread, among the bytes of the new protocol.
    if (exchange.hasBody) return exchange.refuse(400, "A request to switch protocols cannot have a body.");
    // No signature covers what follows the switch.
    if (route.signature) exchange.refuse(400, "A route that checks signatures does not switch protocols.");
  }

  #capture(exchange: Exchange, captured: Capture[], authority: string, arrival: Arrival, peer = "unknown"): void {
    const { secure, upgrade, firstSentAt = exchange.startedAt } = arrival;
    exchange.observer = new Capture(exchange, { authority, secure, peer, upgrade, firstSentAt }, (capture) => {
      if (captured.push(capture) > MOST_CAPTURED) captured.shift();
    });
  }

  async #checkAndForward(exchange: Exchange, route: LiveRoute, outgoing: Outgoing, arrival: Arrival): Promise<void> {
    const { password, signature } = route;
    if (password && !(await password.admits(this.#instance, exchange))) return;
    const body = signature ? await signature.signedBody(this.#instance, exchange, arrival.firstSentAt) : outgoing.body;
    if (!exchange.ended) new Forwarding(exchange, { ...outgoing, body }).send();
  }
}
