import { sameData } from "../../formats/data.js";
import { parseDuration } from "../../formats/duration.js";
import { appendTo } from "../../formats/maps.js";
import { coversPath } from "../../routes/match.js";
import { addressTest } from "../../systems/proxy/allow-from.js";
import { routeName } from "../../systems/proxy/route-kind.js";
import { canonicalPath, DEFAULT_TIMEOUT, type HostRoute, RouteTable } from "../../systems/proxy/route-table.js";
import { type Target, targetsOf, hasAccessCheck } from "../../systems/proxy/service.js";
import { Backend, Balancer } from "./backends.js";
import type { Capture } from "./capture.js";
import { PasswordCheck } from "./password.js";
import { RateLimit, ClientLimits } from "./rate-limit.js";
import { SignatureCheck } from "./webhooks/signature-check.js";

/** A route with its state in the running gateway. */
export interface LiveRoute {
  host: string;
  path: string;
  /** The path, decoded. */
  prefix: string;
  settings: HostRoute;
  balancer: Balancer;
  limit: { take(client: string | undefined): number } | undefined;
  allows: ((client: string | undefined) => boolean) | undefined;
  password: PasswordCheck | undefined;
  signature: SignatureCheck | undefined;
  timeout: { text: string; ms: number };
  strippedPrefix: string | undefined;
  /** The host's routes below this one that have an access check or a rate limit. Longest first. */
  protectedBelow: LiveRoute[];
  /** Oldest first. Undefined unless it captures. */
  captured: Capture[] | undefined;
}

/** A timer set for longer fires at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

function linkProtectedRoutes(routes: readonly LiveRoute[]): void {
  const byHost = new Map<string, LiveRoute[]>();
  const protectedRoutes = routes.filter(({ settings }) => hasAccessCheck(settings) || settings.rateLimit);
  for (const route of protectedRoutes.toSorted((a, b) => b.prefix.length - a.prefix.length)) {
    appendTo(byHost, route.host, route);
  }
  for (const route of routes) {
    const siblings = byHost.get(route.host) ?? [];
    route.protectedBelow = siblings.filter((other) => other !== route && coversPath(route.prefix, other.prefix));
  }
}

/** Express ignores case and Tomcat drops `;x`, so such a backend serves /ADMIN and /admin;x as /admin. */
function protectedLookalike(route: LiveRoute, path: string): LiveRoute | undefined {
  const loose = canonicalPath(path.replace(/;[^/]*/g, "")).toLowerCase();
  return route.protectedBelow.find(
    ({ prefix, balancer }) =>
      coversPath(prefix.toLowerCase(), loose) &&
      balancer.backends.some(({ target }) => route.balancer.backends.some((own) => own.target.port === target.port)),
  );
}

export class LiveRoutes {
  /** By their settings, so that a route which an update leaves alone keeps its limits and its place in the rotation. */
  #routes = new Map<string, LiveRoute>();
  #table = new RouteTable<LiveRoute>([]);
  #byName = new Map<string, LiveRoute>();
  #backends = new Map<string, Backend>();

  #backendFor(target: Target): Backend {
    const fresh = new Backend(target);
    const backend = this.#backends.get(fresh.origin) ?? fresh;
    this.#backends.set(backend.origin, backend);
    return backend;
  }

  #create(settings: HostRoute, earlier: LiveRoute | undefined): LiveRoute {
    const { host, path, rateLimit, auth, allowFrom, stripPrefix, timeout = DEFAULT_TIMEOUT } = settings;
    const targets = targetsOf(settings).map((target) => ({ backend: this.#backendFor(target), weight: target.weight }));
    const prefix = canonicalPath(path);
    const Limit = rateLimit?.perClient ? ClientLimits : RateLimit;
    return {
      host,
      path,
      prefix,
      settings,
      balancer: new Balancer(targets),
      limit: rateLimit && new Limit(rateLimit.requests, parseDuration(rateLimit.per ?? "1s") ?? 0),
      allows: allowFrom && addressTest(allowFrom),
      password: auth && new PasswordCheck(auth),
      signature: settings.signature && new SignatureCheck(routeName(settings), settings.signature, earlier?.signature),
      timeout: { text: timeout, ms: Math.min(parseDuration(timeout) ?? 0, LONGEST_TIMEOUT_MS) },
      strippedPrefix: stripPrefix && path !== "/" ? encodeURI(prefix) : undefined,
      protectedBelow: [],
      captured: undefined,
    };
  }

  update(routes: readonly HostRoute[], mayCapture: boolean): void {
    const next = new Map<string, LiveRoute>();
    for (const settings of routes) {
      const key = JSON.stringify(settings);
      const earlier = this.#byName.get(routeName(settings));
      const route = this.#routes.get(key) ?? this.#create(settings, earlier);
      // A route keeps its captures when its settings change, so that they can be sent to a backend that has moved.
      route.captured = settings.capture && mayCapture ? (earlier?.captured ?? []) : undefined;
      next.set(key, route);
    }
    this.#routes = next;
    this.#byName = new Map(this.all().map((route) => [routeName(route), route]));
    this.#table = new RouteTable(next.values());
    linkProtectedRoutes(this.all());
    const used = this.all().flatMap(({ balancer }) => balancer.backends);
    this.#backends = new Map(used.map((backend) => [backend.origin, backend]));
  }

  all(): LiveRoute[] {
    return [...this.#routes.values()];
  }

  match(host: string, path: string): LiveRoute | undefined {
    const route = this.#table.match(host, path);
    return route?.protectedBelow.length ? (protectedLookalike(route, path) ?? route) : route;
  }

  /** Why a request that `earlier` has let in must not go on, if the routes have changed so. */
  whyClosed(earlier: LiveRoute, host: string, path: string, client: string | undefined): string | undefined {
    const now = this.match(host, path);
    if (now === earlier) return undefined;
    const name = routeName(earlier);
    if (!now || now.settings.leaseEnded || !this.#byName.has(name)) return `The route ${name} was closed.`;
    const { auth, signature, clientHeader } = now.settings;
    const passed = earlier.settings;
    const keepsOut =
      (auth && !sameData(auth, passed.auth)) ||
      (signature && !sameData(signature, passed.signature)) ||
      (now.allows && (clientHeader !== passed.clientHeader || !now.allows(client)));
    return keepsOut ? `The route ${routeName(now)} has a new access check.` : undefined;
  }

  serviceOf(host: string): string | undefined {
    return this.#table.serviceOf(host);
  }
}
