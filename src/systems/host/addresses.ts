import { isIP } from "node:net";
import { hostname, networkInterfaces } from "node:os";
import ipaddr from "ipaddr.js";
import { isLoopback, normalizeHost, reachable } from "../../formats/address.js";

export const isWildcard = (address: string): boolean => address === "0.0.0.0" || address === "::";

/** What containers call the machine that they run on. */
const HOST_OF_CONTAINERS = ["host.docker.internal", "host.containers.internal"];

/** This machine's addresses, as they are when it is made. */
export class OwnAddresses {
  readonly #beyondLoopback: string[];

  constructor(
    addresses = Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address)),
  ) {
    this.#beyondLoopback = addresses.map(normalizeHost).filter((address) => !isLoopback(address));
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
    return HOST_OF_CONTAINERS.includes(name) ? this.#beyondLoopback : [];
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
