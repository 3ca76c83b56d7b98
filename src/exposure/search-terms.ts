// What `network_search` takes for a match. The text sought is read as a port, an address with or without a port, or a
// word, and each is compared by its meaning: 5432 is in "5000-6000", and 10.0.0.7 is in "10.0.0.0/24".

import { isIP } from "node:net";
import ipaddr from "ipaddr.js";
import { Failure } from "../errors.js";
import { isLoopback, normalizeHost } from "../formats/address.js";
import { coversHost } from "../routes/match.js";
import { listHasPort } from "../routes/ports.js";

/** Whether a value names what is sought. `key` is the name of its field, which tells a port from another number. */
export type Matcher = (value: string, key: string) => boolean;

interface Address {
  host: string;
  /** "80,8000-8100" or "*". Empty when it names none. */
  ports: string;
}

const PORT_LIST = /^(\*|\d{1,5}(-\d{1,5})?(,\d{1,5}(-\d{1,5})?)*)$/;
const PORT_KEY = /ports?$|^ip$/i;
const USUAL_PORTS = new Map(Object.entries({ http: "80", https: "443", ws: "80", wss: "443", ssh: "22" }));

/** Reads a URL, `host:port`, a policy's `tag:db:5432,6000-6100`, or a bare host, address or network. */
function addressIn(word: string): Address {
  const [, scheme, rest = word] = /^([a-z][\w+]*):\/\/(?:[^@/]*@)?(.*)$/i.exec(word) ?? [];
  const place =
    /^[\d.a-f:]+\/\d{1,3}(:|$)/i.test(rest) && !/\.\d+:\d+\//.test(rest) ? rest : (rest.split("/")[0] ?? "");
  const colon = place.lastIndexOf(":");
  const tail = place.slice(colon + 1);
  const hasPorts = colon !== -1 && PORT_LIST.test(tail) && !isIP(place.replace(/\/\d+$/, ""));
  const host = (hasPorts ? place.slice(0, colon) : place).replace(/^\[(.*)\]$/, "$1").toLowerCase();
  return { host, ports: hasPorts ? tail : (USUAL_PORTS.get(scheme ?? "") ?? "") };
}

const addressesIn = (value: string): Address[] => value.split(/,?\s+/).map(addressIn);

function networkOf(host: string): [ipaddr.IPv4 | ipaddr.IPv6, number] | undefined {
  if (isIP(host)) {
    const address = ipaddr.process(host);
    return [address, address.kind() === "ipv4" ? 32 : 128];
  }
  return isIP(host.split("/")[0] ?? "") && ipaddr.isValidCIDR(host) ? ipaddr.parseCIDR(host) : undefined;
}

function sameHost(sought: string, host: string): boolean {
  if (isLoopback(sought) && isLoopback(host)) return true;
  const [one, other] = [networkOf(sought), networkOf(host)];
  if (one && other) {
    const bits = Math.min(one[1], other[1]);
    // A default route holds every address, which says nothing about this one.
    return one[0].kind() === other[0].kind() && (bits > 0 || one[1] === 0) && one[0].match(other[0], bits);
  }
  const name = normalizeHost(sought) || sought;
  return name === host.replace(/\.$/, "") || (host.startsWith("*.") && coversHost(host, name));
}

/** "ann" is in "ann@example.com" and "ann-laptop", but not in "joanna". A whole address must be the whole of one. */
function wordPattern(text: string): RegExp {
  const escaped = text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  const letter = "\\p{L}\\p{N}";
  if (!/[.@:]/.test(text)) return new RegExp(`(?<![${letter}])${escaped}(?![${letter}])`, "iu");
  const before = /^[@.]/.test(text) ? "" : `(?<![${letter}_${text.includes("@") ? ".+" : ""}-])`;
  return new RegExp(`${before}${escaped}(?![${letter}_-]|\\.[${letter}])`, "iu");
}

function portMatcher(port: number): Matcher {
  if (port < 1 || port > 65_535) throw new Failure("invalid_input", '"text": a port is a number from 1 to 65535.');
  return (value, key) =>
    PORT_KEY.test(key) && PORT_LIST.test(value)
      ? listHasPort(value, port)
      : addressesIn(value).some(({ ports }) => listHasPort(ports, port));
}

export function matcherFor(given: string): Matcher {
  const text = given.trim();
  if (/^:?\d+$/.test(text)) return portMatcher(Number(text.replace(":", "")));
  // Ziti writes an attribute with a # in a policy, and without one on what has it.
  if (/^#|\s/.test(text)) {
    const phrase = wordPattern(text.replace(/^#(?=.)/, ""));
    return (value) => phrase.test(value);
  }
  const { host, ports } = addressIn(text);
  if (host === "") throw new Failure("invalid_input", '"text" names no port, host, address, user or tag.');
  if (/^\d+$/.test(ports) && text.includes(`:${ports}`))
    return (value) =>
      addressesIn(value).some((own) => sameHost(host, own.host) && listHasPort(own.ports, Number(ports)));
  const word = networkOf(host) || isLoopback(host) ? undefined : wordPattern(host);
  return (value) => word?.test(value) || addressesIn(value).some((own) => sameHost(host, own.host));
}

/** For a name that a system has resolved: only that very name counts, with any ports. */
export function exactMatcher(name: string): Matcher {
  const sought = name.toLowerCase();
  return (value) => value.toLowerCase() === sought || addressIn(value).host === sought;
}
