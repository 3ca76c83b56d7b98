import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import ipaddr from "ipaddr.js";

/** Lower case, punycode, no final dot, no brackets around IPv6. Empty when the text cannot be a host. */
export function normalizeHost(host: string): string {
  const bare = host.trim().replace(/^\[(.*)\]$/, "$1");
  if (isIP(bare)) return ipaddr.parse(bare).toString();
  // domainToASCII stops at these, and would pass what comes before them for the whole.
  if (/[\s/\\?#@:%]/.test(bare)) return "";
  return domainToASCII(bare).replace(/\.$/, "");
}

export function isLoopback(host: string): boolean {
  const name = normalizeHost(host);
  return isIP(name) ? ipaddr.process(name).range() === "loopback" : name === "localhost";
}

/** `host:port`, with brackets around IPv6. */
export function joinHostPort(host: string, port: number): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

export interface Endpoint {
  host: string;
  port: number;
}

/** Go's `host:port`, where an empty host is this machine. */
export function splitHostPort(address: string): Endpoint | undefined {
  const match = /^(?:\[([^\]]+)\]|([^:]*)):(\d{1,5})$/.exec(address);
  return match ? { host: match[1] ?? (match[2] || "127.0.0.1"), port: Number(match[3]) } : undefined;
}

/** Where to connect to a listener: one on every interface is reached on loopback. */
export function reachable({ host, port }: Endpoint): Endpoint {
  return { host: host === "0.0.0.0" ? "127.0.0.1" : host === "::" ? "::1" : host, port };
}
