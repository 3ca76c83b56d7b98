import { isIP } from "node:net";
import { Failure } from "../../../../errors.js";
import { type Endpoint, isLoopback, joinHostPort, reachable } from "../../../../formats/address.js";
import { MASK } from "../../../../secrets/scrub.js";
import type { Audience } from "../../provider.js";
import { parseAddress } from "../../route-target.js";

/** The keys of one tunnel in tunnels.conf. */
export type Section = Record<string, string>;

const SERVER_SCHEMES = new Map(Object.entries({ http: "http", server: "tcp", irc: "irc", udpserver: "udp" }));
const CLIENT_SCHEMES = new Map(Object.entries({ client: "tcp", udpclient: "udp" }));
export const PROXY_TYPES = ["socks", "httpproxy"];
export const TYPES = [...SERVER_SCHEMES.keys(), ...CLIENT_SCHEMES.keys(), ...PROXY_TYPES];

export const SECRET_KEY = /password$|privkey$|\.psk\.|secret$/i;

export function isServer({ type = "" }: Section): boolean {
  return SERVER_SCHEMES.has(type);
}

export function isUdp({ type = "" }: Section): boolean {
  return type.startsWith("udp");
}

export function masked(section: Record<string, unknown>): Record<string, unknown> {
  return Object.fromEntries(Object.entries(section).map(([key, value]) => [key, SECRET_KEY.test(key) ? MASK : value]));
}

export function serviceOf(section: Section): string {
  const { type = "", host = "", port, destination = "", destinationport, ssl } = section;
  const scheme = SERVER_SCHEMES.get(type);
  if (scheme) return `${scheme === "http" && ssl === "true" ? "https" : scheme}://${joinHostPort(host, Number(port))}`;
  const client = CLIENT_SCHEMES.get(type);
  return client ? `${client}://${destination}${destinationport ? `:${destinationport}` : ""}` : type;
}

/** The port that callers use: on the I2P address for a server, on this machine for the others. */
export function entryPort(section: Section): number | undefined {
  return (isServer(section) && !isUdp(section) && Number(section.inport)) || Number(section.port) || undefined;
}

export function listenAddress({ address }: Section): string {
  return address || "127.0.0.1";
}

/** Where a TCP client or proxy can be found on loopback. The console lists one even when it could not bind. */
export function localListener(section: Section): Endpoint | undefined {
  const listener = reachable({ host: listenAddress(section), port: Number(section.port) });
  return isServer(section) || isUdp(section) || !isLoopback(listener.host) ? undefined : listener;
}

/** Anyone can join I2P, so a server without an access list is as open as one on the internet. */
export function audienceOf(section: Section): Audience {
  if (!isServer(section)) return isLoopback(listenAddress(section)) ? "local" : "lan";
  return !isUdp(section) && (section.accesslist || section.whitelist) ? "overlay" : "internet";
}

/** The keys that a `service` stands for; null drops one. */
export function keysForService(service: string): Record<string, string | null> {
  if (PROXY_TYPES.includes(service)) return { type: service, destination: null };
  const [, protocol, destination, port] = /^(tcp|udp):\/\/([a-z\d.-]{1,250}\.i2p)(?::(\d{1,5}))?$/.exec(service) ?? [];
  if (destination)
    return { type: protocol === "udp" ? "udpclient" : "client", destination, destinationport: port ?? null };
  const others = " A client takes tcp://NAME.i2p:PORT or udp://NAME.i2p:PORT; a proxy is socks or httpproxy.";
  const address = parseAddress(service, ["http", "https", "tcp", "irc", "udp"], others);
  if (address.host.endsWith(".i2p")) throw new Failure("invalid_input", `"service" is an I2P address.${others}`);
  const scheme = address.scheme === "https" ? "http" : address.scheme;
  const type = [...SERVER_SCHEMES].find(([, own]) => own === scheme)?.[0] ?? "server";
  // i2pd looks up no names for UDP.
  const host = scheme === "udp" && address.host === "localhost" ? "127.0.0.1" : address.host;
  return { type, host, port: String(address.port), ssl: address.scheme === "https" ? "true" : null };
}

/** Why i2pd would not start this tunnel, each with the key at fault. */
export function faultsOf(section: Section): { key: string; fault: string }[] {
  const { type = "" } = section;
  if (!TYPES.includes(type)) return [{ key: "type", fault: `"type" must be one of ${TYPES.join(", ")}` }];
  const needed = isServer(section)
    ? ["host", "port", "keys"]
    : CLIENT_SCHEMES.has(type)
      ? ["destination", "port"]
      : ["port"];
  const given = (keys: string[]): string[] => keys.filter((key) => section[key]);
  const isPort = (text = ""): boolean => /^\d{1,5}$/.test(text) && Number(text) <= 65_535;
  return [
    ...needed.filter((key) => !section[key]).map((key) => ({ key, fault: `"${key}" is missing` })),
    ...given(["port", "inport", "destinationport"])
      .filter((key) => !isPort(section[key]))
      .map((key) => ({ key, fault: `"${key}" must be a port number, with no comment after it` })),
    ...given(type === "udpserver" ? ["address", "host"] : ["address"])
      .filter((key) => !isIP(section[key] ?? ""))
      .map((key) => ({ key, fault: `"${key}" must be an IP address` })),
  ];
}

/** What i2pd tells tunnels apart by. Of two that share it, only the first runs. */
export function slotOf(section: Section): string | undefined {
  const protocol = isUdp(section) ? "UDP" : "TCP";
  if (!isServer(section)) return `${protocol} port ${section.port} on ${listenAddress(section)}`;
  if (section.keys?.startsWith("transient")) return undefined;
  return isUdp(section)
    ? `UDP port ${section.port} of ${section.keys}`
    : `inport ${section.inport ?? 0} of ${section.keys}`;
}
