import { isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import ipaddr from "ipaddr.js";
import { isLoopback, normalizeHost, reachable } from "../../formats/address.js";
import { type Audience, AUDIENCES } from "../../routes/audience.js";

export const isWildcard = (address: string): boolean => address === "0.0.0.0" || address === "::";

/** What containers call the machine that they run on. */
const HOST_OF_CONTAINERS = ["host.docker.internal", "host.containers.internal"];

const TAILNET_V6 = ipaddr.parseCIDR("fd7a:115c:a1e0::/48");
const NEARBY = ["private", "linkLocal", "uniqueLocal", "multicast", "broadcast"];

export function audienceOfAddress(text: string): Audience {
  if (!isIP(text)) return "lan";
  const address = ipaddr.process(text);
  const range = address.range();
  if (range === "loopback") return "local";
  if (range === "carrierGradeNat" || (address.kind() === "ipv6" && address.match(TAILNET_V6))) return "tailnet";
  return NEARBY.includes(range) ? "lan" : "internet";
}

export const widest = (audiences: readonly Audience[]): Audience =>
  AUDIENCES.find((audience) => audiences.includes(audience)) ?? "local";

/** This machine's addresses, as they are when it is made. */
export class OwnAddresses {
  readonly #beyondLoopback: string[];
  readonly #audiences = new Map<string, Audience>();

  constructor(
    addresses = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address)),
  ) {
    this.#beyondLoopback = addresses.map(normalizeHost).filter((address) => !isLoopback(address));
  }

  /** Who can reach a listener on this address. A wildcard also takes any address that the machine gets later. */
  audienceOf(address: string): Audience {
    let audience = this.#audiences.get(address);
    if (audience) return audience;
    const taken = this.#beyondLoopback.filter((own) => address === "::" || !own.includes(":"));
    audience = isWildcard(address) ? widest(["lan", ...taken.map(audienceOfAddress)]) : audienceOfAddress(address);
    this.#audiences.set(address, audience);
    return audience;
  }

  /** The addresses of this machine that a connection to `host` may go to. None for another machine. */
  resolve(host: string): string[] {
    const name = reachable({ host: normalizeHost(host), port: 0 }).host;
    if (name === "localhost") return ["127.0.0.1", "::1"];
    if (isIP(name)) {
      const address = ipaddr.process(name).toString();
      return isLoopback(address) || this.#beyondLoopback.includes(address) ? [address] : [];
    }
    // Debian gives the machine's own name the address 127.0.1.1.
    if (name === hostname().toLowerCase()) return ["127.0.1.1", ...this.#beyondLoopback];
    if (!HOST_OF_CONTAINERS.includes(name)) return [];
    // The address of a bridge is not listed while it is down, but a listener on every address has it all the same.
    return this.#beyondLoopback.length > 0 ? this.#beyondLoopback : ["0.0.0.0"];
  }

  /** Of the listeners on one port, those that get a connection to `host`: an exact address comes before a wildcard. */
  reached<T extends { host: string }>(listeners: readonly T[], host: string): T[] {
    const found = this.resolve(host).flatMap((address) => {
      // A socket on :: takes IPv4 too, unless it has asked not to, which the kernel's tables do not show.
      const order = address.includes(":") ? [address, "::"] : [address, "0.0.0.0", "::"];
      return order.map((own) => listeners.find((listener) => listener.host === own)).find(Boolean) ?? [];
    });
    return [...new Set(found)];
  }
}
