import { normalizeHost } from "../../../formats/address.js";
import type { Listener, Rule } from "../proxy-rules.js";
import { type CaddyConfig, type Route, type Server, texts } from "./config.js";
import { notEvaluated } from "./handlers.js";
import { rulesOf } from "./routes.js";

const MOST_PORTS = 100;

/** `:443`, `tcp/[::1]:80` or `localhost:8080-8085`. A Unix socket gives none. */
function portsOf({ listen }: Server): Map<number, string[]> {
  const ports = new Map<number, string[]>();
  for (const text of listen) {
    const [, host = "", from, to = from] = /^(?:tcp[46]?\/)?([^/]*):(\d+)(?:-(\d+))?$/.exec(text) ?? [];
    const addresses = host === "" ? ["0.0.0.0", "::"] : [host === "localhost" ? "127.0.0.1" : normalizeHost(host)];
    for (let port = Number(from); port <= Number(to) && ports.size < MOST_PORTS; port++) {
      ports.set(port, [...(ports.get(port) ?? []), ...addresses]);
    }
  }
  return ports;
}

const hostsIn = ({ match }: Route): string[] => match.flatMap(({ host }) => texts.safeParse(host).data ?? []);

/** The names for which Caddy turns HTTPS on by itself. Its configuration does not show the result. */
function automaticNames(server: Server, httpPort: number): string[] {
  const { routes, automatic_https: automatic } = server;
  if (automatic?.disable || [...portsOf(server).keys()].every((port) => port === httpPort)) return [];
  return routes.flatMap(hostsIn).filter((host) => !automatic?.skip.includes(host));
}

/** On the HTTP port, Caddy puts its redirects to HTTPS after the last route that names a host. */
function withRedirects(routes: readonly Route[], host: string[]): Route[] {
  const redirect = { match: [{ host }], handle: [{ handler: "static_response", status_code: 308 }] };
  return routes.toSpliced(routes.findLastIndex((route) => hostsIn(route).length > 0) + 1, 0, redirect);
}

/** When error routes have an upstream, whatever fails may end there. */
function withErrorRoutes(rules: Rule[], { errors }: Server): Rule[] {
  if (!JSON.stringify(errors ?? {}).includes('"reverse_proxy"')) return rules;
  return rules.map((rule) => ({ ...rule, outcome: notEvaluated('"handle_errors" with an upstream') }));
}

/** What Caddy does at each TCP port of its HTTP servers. */
export function caddyListeners(config: CaddyConfig): Listener[] {
  const { servers, http_port: httpPort = 80, https_port: httpsPort = 443 } = config?.apps?.http ?? {};
  const all = Object.values(servers ?? {});
  const redirected = all.flatMap((own) =>
    own.automatic_https?.disable_redirects ? [] : automaticNames(own, httpPort),
  );
  return all.flatMap((server) =>
    [...portsOf(server)].map(([port, addresses]): Listener => {
      const { routes, tls_connection_policies: policies, automatic_https: automatic } = server;
      const wantsTls = policies.length > 0 || automaticNames(server, httpPort).length > 0;
      const tls = port !== httpPort && (wantsTls || (port === httpsPort && !automatic?.disable));
      const rules = withErrorRoutes(rulesOf(port === httpPort ? withRedirects(routes, redirected) : routes), server);
      const asksCertificate = tls && policies.some((policy) => policy.client_authentication);
      const checked = asksCertificate ? rules.map((rule) => ({ ...rule, protectionUnknown: true })) : rules;
      return { proxy: "Caddy", addresses, port, tls, ignoreCase: true, rules: checked };
    }),
  );
}
