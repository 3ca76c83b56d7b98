import { isIP } from "node:net";
import { Failure } from "../../../errors.js";
import { type Endpoint, normalizeHost } from "../../../formats/address.js";
import { nearest } from "../../../formats/validation.js";
import { isOn, type Mapping, type Rule } from "./rule.js";
import { parseServiceUrl } from "./service-url.js";

export type Service =
  | { type: "http" | "tcp"; scheme: string; host: string; port?: number }
  | { type: "socket"; path: string }
  | { type: "status" | "hello" | "bastion" | "socks-proxy" }
  | { type: "invalid"; reason: string };

const HTTP_PORTS = new Map(Object.entries({ http: 80, https: 443, ws: 80, wss: 443 }));
// cloudflared's own default for tcp:// is 7864.
const TCP_PORTS = new Map(Object.entries({ tcp: 7864, ssh: 22, rdp: 3389, smb: 445 }));
const SCHEMES = [...HTTP_PORTS.keys(), ...TCP_PORTS.keys()];

/** What cloudflared makes of a rule's `service`. */
export function readService(text: string): Service {
  const socket = /^unix(?:\+tls)?:(.*)$/s.exec(text)?.[1];
  if (socket !== undefined) return { type: "socket", path: socket };
  if (text.startsWith("http_status:")) {
    const valid = /^http_status:\+?0*[1-9]\d\d$/.test(text);
    return valid ? { type: "status" } : { type: "invalid", reason: "needs a status from 100 to 999" };
  }
  if (text === "hello_world" || text === "hello-world") return { type: "hello" };
  if (text === "bastion" || text === "socks-proxy") return { type: text };
  const url = parseServiceUrl(text);
  if (typeof url === "string") return { type: "invalid", reason: url };
  const { scheme, host, port = HTTP_PORTS.get(scheme) ?? TCP_PORTS.get(scheme) } = url;
  return { type: HTTP_PORTS.has(scheme) ? "http" : "tcp", scheme, host, port };
}

/** With `bastionMode`, cloudflared ignores a rule's address. */
export function serviceInEffect({ service, originRequest }: Rule, defaults: Mapping): string {
  const hasAddress = !/^(unix(\+tls)?:|http_status:|hello[-_]world$|socks-proxy$)/.test(service);
  return hasAddress && isOn(originRequest.bastionMode ?? defaults.bastionMode) ? "bastion" : service;
}

/** One spelling for each service. */
export function canonicalService(text: string): string {
  const service = readService(text);
  if ("host" in service)
    return `${service.scheme}://${service.host.toLowerCase()}${service.port ? `:${service.port}` : ""}`;
  return service.type === "hello" ? "hello_world" : text.replace(/^(http_status:)\+?0*/, "$1");
}

export function endpointOf(service: Service): Endpoint | undefined {
  if (!("host" in service) || service.port === undefined) return undefined;
  return { host: normalizeHost(service.host) || service.host, port: service.port };
}

/** What is wrong with a service that cloudflared accepts. */
export function serviceDoubt(service: Service): string | undefined {
  if (!("host" in service)) return undefined;
  if (service.host.includes("$")) return "has a variable, and cloudflared expands none; write the value itself";
  if (!SCHEMES.includes(service.scheme)) {
    const guess = nearest(service.scheme, SCHEMES) ?? "tcp";
    return `has the unknown scheme "${service.scheme}", which cloudflared takes for raw TCP; did you mean "${guess}"?`;
  }
  return service.port && service.port <= 65_535 ? undefined : "needs a port from 1 to 65535";
}

function ambiguityOf(text: string, service: Service): string | undefined {
  if (service.type === "socket") return /^(\/|[a-z]:\\)\P{Cc}+$/iu.test(service.path) ? undefined : "needs a full path";
  if (!("host" in service)) return undefined;
  if (/[@?#]/.test(text)) return "takes a scheme, a host and a port, and nothing else";
  // "127.1" is an address to the guard and a name to cloudflared.
  const plain =
    isIP(service.host.replace(/^\[(.*)\]$/, "$1")) || normalizeHost(service.host) === service.host.toLowerCase();
  return plain ? undefined : "needs a plain host name or address";
}

/** The service of a new route: one that cloudflared accepts, and that can be read in only one way. */
export function parseService(text: string): Service {
  if (text.length > 1000) throw new Failure("too_large", '"service" is over 1000 characters.');
  const service = readService(text);
  const reason = service.type === "invalid" ? service.reason : (serviceDoubt(service) ?? ambiguityOf(text, service));
  if (reason) throw new Failure("invalid_input", `"service" ${reason.replace(/(?<!\?)$/, ".")}`);
  return service;
}
