import { networkInterfaces } from "node:os";
import { isLoopback, joinHostPort } from "../../formats/address.js";
import { parseDuration } from "../../formats/duration.js";
import { appendTo } from "../../formats/maps.js";
import { selectionOf } from "../../systems/proxy/caddy-limits.js";
import { DEFAULT_TIMEOUT, type HostRoute } from "../../systems/proxy/route-table.js";
import { targetsOf } from "../../systems/proxy/service.js";
import { HOP_MARK, HOPS_HEADER, MOST_HOPS } from "../engine.js";
import { explain, explanationPage, PAGE_HEADERS } from "../explanations.js";

interface ServerOptions {
  /** That of the access log. */
  name: string;
  httpPort: number;
  httpsPort: number;
  trustForwarded: boolean;
  /** The localhost ports to reach on ::1. */
  onIPv6: ReadonlySet<number>;
}

const HOST = "{http.request.host}";
const PAGE_HEADER_LISTS = Object.fromEntries(Object.entries(PAGE_HEADERS).map(([name, value]) => [name, [value]]));

function quote(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
}

function page(status: number, explanation: string, match?: object): object {
  const body = explanationPage(status, explanation);
  const handle = [{ handler: "static_response", status_code: status, headers: PAGE_HEADER_LISTS, body }];
  return { ...(match && { match: [match] }), handle, terminal: true };
}

const ERROR_ROUTES = [
  page(504, explain.timedOut("{http.vars.targets}", "{http.vars.timeout}"), {
    vars_regexp: { "{http.error.status_code}": { pattern: "^504$" } },
  }),
  page(502, explain.unreachable("{http.vars.targets}", "{http.error.message}"), {
    vars_regexp: { "{http.error.message}": { pattern: "^dial |no upstreams" } },
  }),
  page(502, explain.unusable("{http.vars.targets}", "its answer could not be read ({http.error.message})")),
];

/** Caddy's rewrites of a Location header, in order, that make a backend's redirect lead back through the gateway. */
function redirectRewrites(route: HostRoute, strips: boolean): object[] {
  const own = targetsOf(route).map(({ host, port }) =>
    isLoopback(host) ? `(?:localhost|127\\.0\\.0\\.1|\\[::1\\]):${port}` : quote(joinHostPort(host, port)),
  );
  const inner = [...own, ...(route.hostHeader ? [quote(route.hostHeader)] : [])].join("|");
  const schemes = targetsOf(route).some(({ tls }) => tls) ? "https?" : "http";
  const outer = `(?i:https?://${quote(route.host).replace("\\*", "[^/?#]+")}(?::\\d+)?)`;
  const prefix = encodeURI(route.path);
  const rewrites = [
    [`^(?i:${schemes}://(?:${inner}))(?:/|$|([?#]))`, "{http.request.scheme}://{http.vars.authority}/$1"],
    [`^(?i:https://(?:${inner}))(?:/|$|([?#]))`, "https://{http.vars.authority}/$1"],
    // The prefix is taken off first, since a backend that reads X-Forwarded-Prefix has added it already.
    [`^(${outer})?${quote(prefix)}(?:/|$|([?#]))`, "$1/$2"],
    [`^(${outer})?/([^/]|$)`, `$1${prefix.replaceAll("$", "$$$$")}/$2`],
  ];
  return rewrites.slice(0, strips ? 4 : 2).map(([pattern, replace]) => ({ search_regexp: pattern, replace }));
}

function proxy(route: HostRoute, { trustForwarded, onIPv6 }: ServerOptions): object {
  const { path, hostHeader, stripPrefix, timeout = DEFAULT_TIMEOUT } = route;
  const targets = targetsOf(route).toSorted((a, b) => b.weight - a.weight);
  const addresses = targets.map(({ host, port }) =>
    joinHostPort(host === "localhost" && onIPv6.has(port) ? "::1" : host, port),
  );
  const strips = stripPrefix === true && path !== "/";
  const tls = targets.find((target) => target.tls);
  const set = {
    [HOPS_HEADER]: [`{http.request.header.${HOPS_HEADER}}${HOP_MARK}`],
    ...(hostHeader && { Host: [hostHeader] }),
    ...(strips && { "X-Forwarded-Prefix": [encodeURI(path)] }),
  };
  // Caddy itself replaces X-Forwarded-For, -Proto and -Host.
  const claims = ["Forwarded", "X-Real-Ip", "X-Forwarded-Port", ...(strips ? [] : ["X-Forwarded-Prefix"])];
  const forward = {
    handler: "reverse_proxy",
    upstreams: addresses.map((dial) => ({ dial })),
    headers: {
      request: { set, delete: trustForwarded ? [] : claims },
      ...((strips || hostHeader) && { response: { replace: { Location: redirectRewrites(route, strips) } } }),
    },
    trusted_proxies: trustForwarded ? ["127.0.0.0/8", "::1/128"] : [],
    transport: {
      protocol: "http",
      compression: false,
      response_header_timeout: `${Math.ceil(parseDuration(timeout) ?? 0)}ms`,
      ...(tls && { tls: { insecure_skip_verify: isLoopback(tls.host) } }),
    },
    ...(targets.length > 1 && {
      load_balancing: {
        selection_policy: { policy: selectionOf(targets.map(({ weight }) => weight)) },
        retries: targets.length - 1,
      },
      health_checks: { passive: { fail_duration: "5s" } },
    }),
  };
  return {
    // Caddy's plain path matcher ignores case.
    ...(path !== "/" && { match: [{ path_regexp: { pattern: `^${quote(path)}(/|$)` } }] }),
    handle: [
      { handler: "vars", targets: addresses.join(", "), timeout, authority: "{http.request.hostport}" },
      ...(strips ? [{ handler: "rewrite", strip_path_prefix: path }] : []),
      forward,
    ],
    terminal: true,
  };
}

function hostMatcher(host: string): object {
  // Caddy's own wildcard stands for one label only.
  if (host.startsWith("*.")) return { vars_regexp: { [HOST]: { pattern: `(?i).${quote(host.slice(1))}\\.?$` } } };
  return { host: [host, `${host}.`] };
}

/** Caddy takes the first route that matches: so names come before wildcards, and long before short. */
function routesFor(routes: readonly HostRoute[], options: ServerOptions): object[] {
  const byHost = new Map<string, HostRoute[]>();
  for (const route of routes) appendTo(byHost, route.host, route);
  const rank = (host: string): number => (host.startsWith("*.") ? host.length : Number.MAX_SAFE_INTEGER);
  const services = [...byHost]
    .toSorted(([a], [b]) => rank(b) - rank(a))
    .map(([host, own]) => {
      const paths = own.toSorted((a, b) => b.path.length - a.path.length).map((route) => proxy(route, options));
      const handle = [{ handler: "subroute", routes: [...paths, page(404, explain.noRoute(HOST))] }];
      return { match: [hostMatcher(host)], handle, terminal: true };
    });
  const looping = { header_regexp: { [HOPS_HEADER]: { pattern: `.{${MOST_HOPS}}` } } };
  return [page(508, explain.loop(HOST), looping), ...services, page(404, explain.noService(HOST))];
}

function loopbackAddresses(): string[] {
  const hasIPv6 = Object.values(networkInterfaces()).some((list) => list?.some(({ address }) => address === "::1"));
  return hasIPv6 ? ["127.0.0.1", "::1"] : ["127.0.0.1"];
}

/** The two Caddy servers that serve the routes. */
export function serversFor(routes: readonly HostRoute[], options: ServerOptions): { http: object; https: object } {
  const listen = (port: number): string[] => loopbackAddresses().map((address) => joinHostPort(address, port));
  const shared = {
    routes: routesFor(routes, options),
    errors: { routes: ERROR_ROUTES },
    // Or Caddy would ask a CA for certificates, and install a root of its own.
    automatic_https: { disable: true },
    protocols: ["h1", "h2"],
    // Keeps an access log entry within one datagram.
    max_header_bytes: 16 * 1024,
    logs: { default_logger_name: options.name, should_log_credentials: true },
  };
  return {
    http: { ...shared, listen: listen(options.httpPort) },
    https: { ...shared, listen: listen(options.httpsPort), tls_connection_policies: [{}] },
  };
}
