import { parseDuration } from "../../formats/duration.js";
import { appendTo } from "../../formats/maps.js";
import { coversPath } from "../../routes/match.js";
import { routeName } from "../../systems/proxy/route-kind.js";
import { canonicalPath, DEFAULT_TIMEOUT, type HostRoute, RouteTable } from "../../systems/proxy/route-table.js";
import { type Target, targetsOf } from "../../systems/proxy/service.js";
import { Backend, Balancer } from "./backends.js";
import type { Capture } from "./capture.js";
import { PasswordCheck } from "./password.js";
import { RateLimit } from "./rate-limit.js";

/** A route with its state in the running gateway. */
export interface LiveRoute {
  host: string;
  path: string;
  /** The path, decoded. */
  prefix: string;
  settings: HostRoute;
  balancer: Balancer;
  limit: RateLimit | undefined;
  password: PasswordCheck | undefined;
  timeout: { text: string; ms: number };
  strippedPrefix: string | undefined;
  /** The host's routes below this one that have a password, a signature or a rate limit. Longest first. */
  protectedBelow: LiveRoute[];
  /** Oldest first. Undefined unless it captures. */
  captured: Capture[] | undefined;
}

/** A timer set for longer fires at once. */
const LONGEST_TIMEOUT_MS = 2 ** 31 - 1;

function linkProtectedRoutes(routes: readonly LiveRoute[]): void {
  const byHost = new Map<string, LiveRoute[]>();
  const protectedRoutes = routes.filter(({ settings }) => settings.auth ?? settings.signature ?? settings.rateLimit);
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
  #backends = new Map<string, Backend>();

  #backendFor(target: Target): Backend {
    const fresh = new Backend(target);
    const backend = this.#backends.get(fresh.origin) ?? fresh;
    this.#backends.set(backend.origin, backend);
    return backend;
  }

  #create(settings: HostRoute): LiveRoute {
    const { host, path, rateLimit, auth, stripPrefix, timeout = DEFAULT_TIMEOUT } = settings;
    const targets = targetsOf(settings).map((target) => ({ backend: this.#backendFor(target), weight: target.weight }));
    const prefix = canonicalPath(path);
    return {
      host,
      path,
      prefix,
      settings,
      balancer: new Balancer(targets),
      limit: rateLimit && new RateLimit(rateLimit.requests, parseDuration(rateLimit.per ?? "1s") ?? 0),
      password: auth && new PasswordCheck(auth),
      timeout: { text: timeout, ms: Math.min(parseDuration(timeout) ?? 0, LONGEST_TIMEOUT_MS) },
      strippedPrefix: stripPrefix && path !== "/" ? encodeURI(prefix) : undefined,
      protectedBelow: [],
      captured: undefined,
    };
  }

  /** Requests that are under way finish on the route that they began on. */
  update(routes: readonly HostRoute[], mayCapture: boolean): void {
    // A route keeps its captures when its settings change, so that they can be sent to a backend that has moved.
    const captured = new Map(this.all().map((route) => [routeName(route), route.captured]));
    const next = new Map<string, LiveRoute>();
    for (const settings of routes) {
      const key = JSON.stringify(settings);
      const route = this.#routes.get(key) ?? this.#create(settings);
      route.captured = settings.capture && mayCapture ? (captured.get(routeName(route)) ?? []) : undefined;
      next.set(key, route);
    }
    this.#routes = next;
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

  serviceOf(host: string): string | undefined {
    return this.#table.serviceOf(host);
  }
}
