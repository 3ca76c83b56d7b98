import { type Endpoint, joinHostPort, splitHostPort } from "../../../formats/address.js";
import { valueAt } from "../../../formats/data.js";
import { UNKNOWN_DOMAIN } from "../../../routes/route.js";
import type { Definition } from "../config/file.js";
import { type Fields, type Section, VISITOR_TYPES } from "./keys.js";

// A file may hold anything, so these readers pass over a value of the wrong type, which validation reports.

/** Empty counts as absent, as it does for frp. */
export function textAt(fields: Fields, ...path: string[]): string | undefined {
  const value = valueAt(fields, path);
  return (typeof value === "string" && value) || undefined;
}

export function numberAt(fields: Fields, ...path: string[]): number | undefined {
  const value = valueAt(fields, path);
  return (typeof value === "number" && value) || undefined;
}

export function textsAt(fields: Fields, ...path: string[]): string[] {
  const value = valueAt(fields, path);
  return Array.isArray(value) ? value.filter((item: unknown) => typeof item === "string") : [];
}

export function nounOf(section: Section): string {
  return section === "proxies" ? "proxy" : "visitor";
}

/** Reached only through a visitor that has the key. */
export function isSecretType(type: unknown): boolean {
  return VISITOR_TYPES.some((known) => known === type);
}

export function localEndpoint(fields: Fields): Endpoint | undefined {
  const port = numberAt(fields, "localPort");
  return port ? { host: textAt(fields, "localIP") ?? "127.0.0.1", port } : undefined;
}

/** Where a proxy's traffic ends, when that is a port. */
export function targetEndpoint(fields: Fields): Endpoint | undefined {
  if (!textAt(fields, "plugin", "type")) return localEndpoint(fields);
  return splitHostPort(textAt(fields, "plugin", "localAddr") ?? "");
}

export function bindEndpoint(fields: Fields): Endpoint | undefined {
  const port = numberAt(fields, "bindPort") ?? 0;
  return port > 0 ? { host: textAt(fields, "bindAddr") ?? "127.0.0.1", port } : undefined;
}

/** A port as it is shown: its number, or the text of a template whose variable is not set here. */
function portText(fields: Fields, key: string): string | undefined {
  return numberAt(fields, key)?.toString() ?? textAt(fields, key);
}

/** Where traffic ends. */
export function targetOf({ section, fields }: Definition): string {
  if (section === "visitors") {
    return `proxy ${[textAt(fields, "serverUser"), textAt(fields, "serverName")].filter(Boolean).join(".")}`;
  }
  const plugin = textAt(fields, "plugin", "type");
  if (plugin) {
    const places = ["localAddr", "unixPath", "localPath"].flatMap((key) => textAt(fields, "plugin", key) ?? []);
    return [plugin, ...places].join(" ");
  }
  const endpoint = localEndpoint(fields);
  if (endpoint) return joinHostPort(endpoint.host, endpoint.port);
  return `${textAt(fields, "localIP") ?? "127.0.0.1"}:${portText(fields, "localPort") ?? 0}`;
}

export interface ServerNames {
  serverAddr: string;
  subDomainHost?: string;
}

export function hostNamesOf(fields: Fields, subDomainHost = UNKNOWN_DOMAIN): string[] {
  const subdomain = textAt(fields, "subdomain");
  return [...textsAt(fields, "customDomains"), ...(subdomain ? [`${subdomain}.${subDomainHost}`] : [])];
}

/** The `remote_addr` of a tcp or udp proxy: the `serverAddr` that frpc started with, without brackets, and the port. */
export function portAddressIn(remoteAddr = ""): { host?: string; port: number } | undefined {
  const [, host, port] = /^(.*):(\d+)$/.exec(remoteAddr) ?? [];
  return port ? { host: host || undefined, port: Number(port) } : undefined;
}

/** The hosts in frpc's `remote_addr`, each with frps's port unless that is 80 or 443. */
export function addressesIn(remoteAddr: string): string[] {
  return [...new Set(remoteAddr.split(",").filter(Boolean))];
}

/**
 * Where traffic comes in. None for the secret types, which have no address of their own. `remoteAddr` is what frps
 * gave a running proxy, and holds what the file does not: a chosen port, the virtual host's port, `subDomainHost`.
 */
export function entrancesOf({ section, fields }: Definition, names: ServerNames, remoteAddr?: string): string[] {
  const { serverAddr, subDomainHost } = names;
  const type = textAt(fields, "type");
  if (section === "visitors") {
    const bind = bindEndpoint(fields);
    return bind ? [joinHostPort(bind.host, bind.port)] : [];
  }
  if (type === "tcp" || type === "udp") {
    const served = portAddressIn(remoteAddr);
    const host = served?.host ?? serverAddr;
    const port = served?.port ?? portText(fields, "remotePort") ?? "<any port>";
    return [`${type}://${host.includes(":") ? `[${host}]` : host}:${port}`];
  }
  const locations = textsAt(fields, "locations");
  return (remoteAddr ? addressesIn(remoteAddr) : hostNamesOf(fields, subDomainHost)).flatMap((host) =>
    (locations.length > 0 ? locations : [""]).map((location) => `${type}://${host}${location}`),
  );
}

export function isUdp({ fields }: Definition): boolean {
  return fields.type === "udp" || fields.type === "sudp";
}

export function rewrittenHost({ fields }: Definition): string | undefined {
  return textAt(fields, "plugin", "hostHeaderRewrite") ?? textAt(fields, "hostHeaderRewrite");
}
