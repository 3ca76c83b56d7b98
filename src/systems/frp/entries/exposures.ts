import { isLoopback } from "../../../formats/address.js";
import { valueAt } from "../../../formats/data.js";
import type { ClientSource } from "../../../routes/client-source.js";
import { onlyPort } from "../../../routes/ports.js";
import type { Handshake, Match, Route } from "../../../routes/route.js";
import { OPEN_PROXY, type Sensitive, sensitiveSocket } from "../../../routes/sensitive.js";
import type { Definition } from "../config/file.js";
import {
  bindEndpoint,
  entrancesOf,
  isSecretType,
  isUdp,
  numberAt,
  rewrittenHost,
  type ServerNames,
  targetEndpoint,
  targetOf,
  textAt,
  textsAt,
} from "./facts.js";
import { entryKind } from "./kind.js";

function protectionOf({ fields }: Definition): string | undefined {
  if (isSecretType(fields.type)) return fields.secretKey ? "secret key" : undefined;
  const password =
    (fields.type !== "tcp" && fields.httpPassword) ||
    textAt(fields, "plugin", "httpPassword") ||
    textAt(fields, "plugin", "password");
  return password ? "password" : undefined;
}

function sensitiveOf({ fields }: Definition): Sensitive | undefined {
  const plugin = textAt(fields, "plugin", "type");
  if (plugin === "socks5" || plugin === "http_proxy") return OPEN_PROXY;
  return sensitiveSocket(textAt(fields, "plugin", "unixPath"));
}

/** Each check, and the keys that together say who passes it. */
const CHECKS = Object.entries({
  password: [["httpUser"], ["httpPassword"]],
  "plugin's password": ["httpUser", "httpPassword", "username", "password"].map((key) => ["plugin", key]),
  secretKey: [["secretKey"]],
  routeByHTTPUser: [["routeByHTTPUser"]],
});

function checksOf({ fields }: Definition): Record<string, string[]> {
  const checks: Record<string, string[]> = {};
  for (const [name, keys] of CHECKS) {
    const values = keys.map((path) => valueAt(fields, path));
    if (values.some(Boolean)) checks[name] = [JSON.stringify(values)];
  }
  return isSecretType(fields.type) ? { ...checks, allowUsers: textsAt(fields, "allowUsers") } : checks;
}

/** As frps routes: each type by itself, a location as a plain text prefix, and one proxy or group for a port. */
function matchOf({ fields }: Definition, entry: string): Match | undefined {
  const [, type = "", host = "", path] = /^(\w+):\/\/([^/]*)(.*)$/s.exec(entry) ?? [];
  const group = textAt(fields, "loadBalancer", "group");
  if (isSecretType(type)) return undefined;
  if (type === "tcp" || type === "udp") {
    return numberAt(fields, "remotePort")
      ? { router: `frp ${entry}`, by: "closest", host: "*", path: "/", group }
      : undefined;
  }
  const user = textAt(fields, "routeByHTTPUser");
  const when = user === undefined ? undefined : { user };
  return {
    router: `frp ${type}`,
    by: "closest",
    host: host.replace(/:\d+$/, "").toLowerCase(),
    path: path || "/",
    textPrefix: true,
    when,
    group,
  };
}

/** frps pools an http proxy's connections among its clients, so there only the header that it appends to is true. */
function clientSourceOf({ fields }: Definition): ClientSource | undefined {
  if (textAt(fields, "plugin", "type")) return undefined;
  if (fields.type === "http") return "x-forwarded-for";
  return textAt(fields, "transport", "proxyProtocolVersion") === "v2" ? "proxy-protocol" : undefined;
}

function callersOf({ fields }: Definition): string {
  const users = textsAt(fields, "allowUsers").map((user) => (user === "*" ? "any user" : `the user ${user}`));
  return `the visitors of ${["its own user", ...users].join(", ")}`;
}

function proxyProtocolOf({ fields }: Definition): Route["proxyProtocol"] {
  const version = textAt(fields, "transport", "proxyProtocolVersion");
  return version === "v1" || version === "v2" ? version : undefined;
}

/** frp passes bytes on as they come, except in an http proxy and its plugins. None of them checks a certificate. */
function handshakeOf({ fields }: Definition): Handshake | undefined {
  const plugin = textAt(fields, "plugin", "type");
  if (plugin) {
    if (!/^(https?2https?|static_file)$/.test(plugin)) return undefined;
    const tls = plugin.endsWith("2https");
    return { tls, fix: `Use the plugin ${plugin.replace(/2https?$/, tls ? "2http" : "2https")}.` };
  }
  if (fields.type === "http")
    return { tls: false, fix: "Use the plugin http2https, or the backend's plain HTTP port." };
  const fix = "An https proxy passes TLS on. Use the plugin https2http, which ends it.";
  return fields.type === "https" ? { tls: true, serverName: "*", fix } : undefined;
}

function proxyRoute(name: string, type: unknown): Omit<Route, "entry" | "target"> {
  // How far frps can be reached is not known here, and its purpose is to be public.
  const audience = isSecretType(type) ? "overlay" : "internet";
  // Only a running proxy knows the port at which frps serves host names.
  return { audience, hops: [`frp proxy ${name}`], connector: "frpc", entryPortVaries: true };
}

/** The rows of an entry that runs. `remoteAddr` is the address that frps gave it, where that is known. */
export function exposuresOf(entry: Definition, names: ServerNames, remoteAddr?: string): Route[] {
  const { name, section, fields } = entry;
  const entrances = entrancesOf(entry, names, remoteAddr);
  const shared = {
    target: targetOf(entry),
    object: { kind: entryKind.name, ref: { section, name } },
    checks: checksOf(entry),
    ...proxyRoute(name, fields.type),
  };
  if (section === "visitors") {
    const audience = isLoopback(bindEndpoint(fields)?.host ?? "localhost") ? "local" : "lan";
    return entrances.map((at) => ({ ...shared, audience, entry: at, hops: [`frp visitor ${name}`] }));
  }
  const endpoint = targetEndpoint(fields);
  const secret = isSecretType(fields.type);
  return (secret ? [`${textAt(fields, "type")}://${name}`] : entrances).map((at) => {
    const [, host, path] = /^http:\/\/([^/:]+)(?::\d+)?(.*)$/.exec(at) ?? [];
    return {
      entry: at,
      ...(isUdp(entry) ? { ports: endpoint && onlyPort(endpoint.port) } : { endpoint }),
      sensitive: sensitiveOf(entry),
      host: rewrittenHost(entry) ?? host,
      path: path || undefined,
      protection: protectionOf(entry),
      match: matchOf(entry, at),
      handshake: handshakeOf(entry),
      proxyProtocol: proxyProtocolOf(entry),
      server: names.serverAddr,
      tellsClient: clientSourceOf(entry),
      callers: secret ? callersOf(entry) : undefined,
      settings: {
        hostHeaderRewrite: textAt(fields, "hostHeaderRewrite"),
        "plugin.hostHeaderRewrite": textAt(fields, "plugin", "hostHeaderRewrite"),
      },
      delivery: {
        healthCheck: textAt(fields, "healthCheck", "type") ? fields.healthCheck : undefined,
        "transport.proxyProtocolVersion": textAt(fields, "transport", "proxyProtocolVersion") || undefined,
      },
      // Last, since V8 is ten times slower to add properties to a copy.
      ...shared,
    };
  });
}

/** A proxy that is known only from the status of frpc or frps, and not from a file. */
export function routeFromStatus(name: string, type: string | undefined, address: string, target: string): Route {
  return { ...proxyRoute(name, type), entry: `${type}://${address}`, target };
}
