import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import { Failure } from "../errors.js";
import { isLoopback } from "../formats/address.js";
import { parseAddress } from "../systems/proxy/allow-from.js";

/** Interfaces that lead to containers, virtual machines and VPNs, where no phone is. */
const VIRTUAL = /^(docker|br-|virbr|vboxnet|vmnet|lxc|lxd|cni|podman|tun|utun|wg|zt|tailscale|vEthernet)/i;
/** Public addresses, those of a tailnet or a carrier, and those that need a zone in a URL. */
const NOT_LAN = ["unicast", "carrierGradeNat", "linkLocal", "loopback"];

/** This machine's addresses on local networks, the likeliest first. */
function lanAddresses(): string[] {
  const all = Object.entries(networkInterfaces()).flatMap(([name, own = []]) =>
    own.map(({ address, family }) => ({ address, rank: 2 * Number(VIRTUAL.test(name)) + Number(family !== "IPv4") })),
  );
  return all
    .filter(({ address }) => !NOT_LAN.includes(parseAddress(address)?.range() ?? "unicast"))
    .toSorted((a, b) => a.rank - b.rank)
    .map(({ address }) => address);
}

/** The one address that a share listens on. Listening on all would also open it on a public one. */
export function lanAddressFor(hostname: string | undefined): string {
  const addresses = lanAddresses();
  const chosen = hostname !== undefined && isIP(hostname) ? hostname : addresses[0];
  if (chosen === undefined) {
    const hint = 'Join a local network, or share with audience "internet" or "tailnet".';
    throw new Failure("unavailable", "This machine has no address on a local network.", hint);
  }
  if (addresses.includes(chosen) || isLoopback(chosen)) return chosen;
  const message = `${chosen} is not an address of this machine on a local network.`;
  throw new Failure("invalid_input", message, `It has ${addresses.join(", ") || "none"}.`);
}
