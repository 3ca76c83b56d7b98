// The ways by which a connection from another machine can arrive here.

import { readFileSync } from "node:fs";
import { networkInterfaces } from "node:os";
import { normalizeHost } from "../../../formats/address.js";
import { addressNumber, contains, type Family, familyOf, networks, type Spans } from "./spans.js";

/** An address of this machine on one of its interfaces. */
export interface Entrance {
  /** Undefined for an address that no interface has now. */
  name?: string;
  address: string;
  /** The interface's own address, when the one that is called is another interface's. */
  ownAddress?: string;
  subnet: Spans;
}

/** The names that Docker and Podman give their bridges. Callers behind these are on this machine. */
export const isContainerBridge = (name = ""): boolean =>
  /^(docker\d+|docker_gwbridge|br-[\da-f]{12}|(cni-)?podman\d+|veth[\da-f]{7,8})$/.test(name);

/** They stand for the address that the machine may get later. */
const ANY_ADDRESS = { 4: "192.0.2.1", 6: "2001:db8::1" };

function ownEntrances(): Entrance[] {
  return Object.entries(networkInterfaces()).flatMap(([label, addresses = []]) =>
    addresses.map(({ address, cidr }) => ({
      // A second address may have a label, such as "eth0:1".
      name: label.replace(/:.*/, ""),
      address: normalizeHost(address),
      subnet: networks(cidr ?? address),
    })),
  );
}

export class Interfaces {
  readonly all: readonly Entrance[];
  readonly #proc: string;
  readonly #switches = new Map<string, boolean | undefined>();

  constructor(proc: string, all = ownEntrances()) {
    this.#proc = proc;
    this.all = all;
  }

  /** Every address of the family at which other machines can arrive. */
  outside(family: Family): Entrance[] {
    return this.all.filter(
      ({ name, address }) => familyOf(address) === family && name !== "lo" && !isContainerBridge(name),
    );
  }

  /** For a listener on every address of these families. */
  atWildcard(families: readonly [Family, ...Family[]]): Entrance[] {
    const found = families.flatMap((family) => this.outside(family));
    return found.length > 0 ? found : [{ address: ANY_ADDRESS[families[0]], subnet: [] }];
  }

  /** Linux takes a packet for an address on any interface, and not only on the one that has the address. */
  at(address: string): { usual: Entrance[]; other: Entrance[] } {
    const owners = this.all.filter((entrance) => entrance.address === address);
    if (owners.length === 0) return { usual: [{ address, subnet: [] }], other: [] };
    const usual = owners.filter(({ name }) => name !== "lo");
    const other = this.outside(familyOf(address))
      .filter(({ name }) => !usual.some((owner) => owner.name === name))
      .map((entrance) => ({ ...entrance, address, ownAddress: entrance.address }));
    return usual.length > 0 ? { usual, other } : { usual: other, other: [] };
  }

  isOwn(address: string): boolean {
    return address.startsWith("127.") || this.all.some((entrance) => entrance.address === address);
  }

  /** The interface whose subnet has the address. Routes through a gateway are not read. */
  toward(address: string): string | undefined {
    const value = addressNumber(address);
    return this.all.find(({ subnet }) => contains(subnet, value))?.name;
  }

  /** Where a redirect sends a connection. */
  firstAddress({ name, address }: Entrance): string {
    const sameKind = (other: string): boolean =>
      familyOf(other) === familyOf(address) && other.startsWith("fe80:") === address.startsWith("fe80:");
    return this.all.find((other) => other.name === name && sameKind(other.address))?.address ?? address;
  }

  #isOn(path: string): boolean | undefined {
    if (!this.#switches.has(path)) {
      try {
        this.#switches.set(path, readFileSync(`${this.#proc}/sys/net/${path}`, "utf8").trim() !== "0");
      } catch {
        this.#switches.set(path, undefined);
      }
    }
    return this.#switches.get(path);
  }

  /** Whether the kernel takes a connection from there on to this address. A setting that cannot be read counts as on. */
  routes({ name = "all" }: Entrance, to: string): boolean {
    if (to === "::1") return false;
    if (to.startsWith("127.")) {
      return ["all", name].some((own) => this.#isOn(`ipv4/conf/${own}/route_localnet`) !== false);
    }
    if (this.isOwn(to)) return true;
    return this.#isOn(familyOf(to) === 4 ? `ipv4/conf/${name}/forwarding` : "ipv6/conf/all/forwarding") !== false;
  }
}
