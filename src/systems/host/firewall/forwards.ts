// The ports that the firewall sends elsewhere. No socket listens at them, so only the rules show them.

import { joinHostPort } from "../../../formats/address.js";
import { appendTo } from "../../../formats/maps.js";
import type { Protocol } from "../../../host/socket-table.js";
import type { PortRange } from "../../../routes/ports.js";
import type { Route } from "../../../routes/route.js";
import { audienceOfAddress, widest } from "../addresses.js";
import type { Destination } from "./connection.js";
import type { Firewall, Way } from "./firewall.js";
import type { Family } from "./spans.js";
import { type Counts, type Verdict, verdictOf } from "./verdict.js";

export interface Forward extends PortRange {
  protocol: Protocol;
  /** An address of this machine, or a wildcard. */
  host: string;
  to: Destination;
  ways: Way[];
  counts: Counts;
  verdict: Verdict;
}

/** A redirect leads to another address on each interface, and is one forward all the same. */
function keyOf(to: Destination | undefined): string | undefined {
  if (!to) return undefined;
  return "unknown" in to ? to.unknown : `${to.isRedirect ? "" : to.address} ${to.port}`;
}

function forwardsAt(
  firewall: Firewall,
  protocol: Protocol,
  family: Family,
  range: PortRange,
  isNew: Counts,
): Forward[] {
  const all = firewall.interfaces.outside(family).map((entrance) => firewall.way(protocol, entrance, range.low));
  const destinations = new Map(
    all.flatMap(({ attempt }) => attempt.ends.filter(isNew)).map(({ to }) => [keyOf(to), to]),
  );
  return [...destinations].flatMap(([key, to]) => {
    if (!to) return [];
    const counts: Counts = (end) => keyOf(end.to) === key && isNew(end);
    const own = all.filter(({ attempt }) => attempt.ends.some(counts));
    const at = (host: string, ways: Way[]): Forward => {
      const first = ways[0]?.attempt.ends.find(counts)?.to ?? to;
      return { protocol, host, ...range, to: first, ways, counts, verdict: verdictOf(ways, counts, firewall.space) };
    };
    if (own.length === all.length) return at(family === 4 ? "0.0.0.0" : "::", all);
    return own.map((way) => at(way.entrance.address, [way]));
  });
}

/** Neighbouring ports that go the same way are one forward. `isNew`: no other row stands for this end. */
export function findForwards(firewall: Firewall, isNew: Counts): Forward[] {
  const alike = new Map<string, Forward[]>();
  for (const range of firewall.forwardedRanges()) {
    const found = (["tcp", "udp"] as const).flatMap((protocol) =>
      ([4, 6] as const).flatMap((family) => forwardsAt(firewall, protocol, family, range, isNew)),
    );
    for (const forward of found) {
      const key = JSON.stringify([forward.protocol, forward.host, keyOf(forward.to), forward.verdict]);
      const last = alike.get(key)?.at(-1);
      // A single port keeps a row of its own, on which its program is looked up.
      const joins = last?.high === range.low - 1 && (last.low < last.high || range.low < range.high);
      if (last && joins) last.high = range.high;
      else appendTo(alike, key, forward);
    }
  }
  return [...alike.values()].flat().toSorted((a, b) => a.low - b.low);
}

const withPorts = (host: string, low: number, high: number): string =>
  `${joinHostPort(host, low)}${high > low ? `-${high}` : ""}`;

function targetOf({ protocol, low, high, to }: Forward): Pick<Route, "target"> & Partial<Route> {
  if ("unknown" in to) return { target: "unknown", targetUnknown: to.unknown };
  const ports = { low: to.port ?? low, high: to.port ?? high };
  const target = withPorts(to.address, ports.low, ports.high);
  if (protocol === "tcp" && ports.low === ports.high)
    return { target, endpoint: { host: to.address, port: ports.low } };
  return { target, ports: [ports] };
}

export function forwardRow(forward: Forward): Route {
  const { protocol, host, low, high, ways } = forward;
  return {
    audience: widest(ways.map(({ entrance }) => audienceOfAddress(entrance.address))),
    entry: `${protocol}://${withPorts(host, low, high)}`,
    hops: ["firewall"],
    ...targetOf(forward),
    protectionUnknown: true,
    live: true,
    openedBy: "forward",
  };
}
