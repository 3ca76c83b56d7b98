// Gives the host's rows the firewall's verdict, and adds a row for each port that the firewall forwards.

import { widestFirst } from "../../../routes/audience.js";
import type { Route } from "../../../routes/route.js";
import { targetText } from "../../../routes/target-text.js";
import type { Finding } from "../../exposure-source.js";
import { isWildcard } from "../addresses.js";
import type { End } from "./connection.js";
import type { Firewall, Way } from "./firewall.js";
import { findForwards, forwardRow } from "./forwards.js";
import { isContainerBridge } from "./interfaces.js";
import { familyOf } from "./spans.js";
import { type Counts, entering, type Verdict, verdictOf } from "./verdict.js";

export type Listener = NonNullable<Route["listener"]>;

/** No other machine can reach loopback, whatever the firewall says. */
export const isJudged = (row: Route): row is Route & { listener: Listener } =>
  row.listener !== undefined && row.audience !== "local";

/** `takesIPv4`: whether a socket on :: does. */
export function judge(
  firewall: Firewall,
  { protocol, hosts, port }: Listener,
  counts: Counts,
  takesIPv4: boolean,
): { ways: Way[]; verdict: Verdict } {
  const { interfaces, space } = firewall;
  const places = hosts.map((host) => {
    if (!isWildcard(host)) return interfaces.at(host);
    return { usual: interfaces.atWildcard(host === "::" && takesIPv4 ? [6, 4] : [familyOf(host)]), other: [] };
  });
  const waysOf = (kind: "usual" | "other"): Way[] =>
    places.flatMap((place) => place[kind]).map((entrance) => firewall.way(protocol, entrance, port));
  const ways = waysOf("usual");
  const verdict = verdictOf(ways, counts, space);
  return {
    ways,
    verdict: verdict.firewall === "blocked" ? verdictOf([...ways, ...waysOf("other")], counts, space) : verdict,
  };
}

/** The firewall can only narrow a row's audience. */
function withVerdict(row: Route, { audience = row.audience, ...verdict }: Verdict): Route {
  return { ...row, ...verdict, audience: widestFirst(row, { audience }) < 0 ? audience : row.audience };
}

/** The chains in which an owner lets traffic through to containers on purpose. */
const OWNERS_CHAINS = new Set(["DOCKER-USER", "ufw-user-forward", "ufw6-user-forward"]);

/** Whether callers reach a container whom the firewall would keep from a program on that port. */
function isBypassed(ways: readonly Way[], toContainer: Counts): boolean {
  return ways.some((way) => {
    const callers = entering(way.attempt, (end) => end.to !== undefined && toContainer(end)) & way.crowd.usual;
    if (callers === 0n || [...way.attempt.acceptedIn].some(({ name }) => OWNERS_CHAINS.has(name))) return false;
    return (callers & ~entering(way.untranslated(), () => true)) !== 0n;
  });
}

function bypassFinding(row: Route, port: number): Finding {
  const { entry, target, audience, container } = row;
  return {
    severity: audience === "internet" ? "high" : "medium",
    code: "firewall_bypass",
    system: "host",
    entry,
    target,
    subject: container,
    message: `The firewall's rules for this machine keep callers from port ${port}, but ${targetText(row)} answers there all the same: a container's published port does not pass those rules.`,
    fix: `Publish it on 127.0.0.1, as in -p 127.0.0.1:${port}:…. If it is meant to be open, allow that port in the firewall too.`,
  };
}

const portOf = ({ to }: End, asked: number): number | undefined =>
  !to || "unknown" in to ? undefined : (to.port ?? asked);

/** A published port is served by a translation to the container's own port, or else by Docker's proxy. */
function endsOf({ openedBy, listener, ports = [] }: Route, port: number): Counts {
  if (listener?.containerPort) return (end) => !end.to || portOf(end, port) === listener.containerPort;
  if (openedBy !== "docker") return (end) => !end.to;
  return (end) => !end.to || ports.some(({ low }) => low === portOf(end, port));
}

export function firewallRows(firewall: Firewall, rows: readonly Route[]): { exposures: Route[]; findings: Finding[] } {
  const exposures: Route[] = [];
  const findings: Finding[] = [];
  const add = (row: Route, verdict: Verdict, port: number, bypassed: () => boolean): void => {
    const judged = withVerdict(row, verdict);
    exposures.push(judged);
    if (!verdict.allowListed && bypassed()) findings.push(bypassFinding(judged, port));
  };
  const listeners = rows.flatMap(({ listener }) => listener ?? []);
  const onIPv4 = new Set(
    listeners.filter(({ hosts }) => hosts.includes("0.0.0.0")).map(({ protocol, port }) => `${protocol} ${port}`),
  );
  /** The ends that the row of a published port stands for. */
  const published = new Set<End>();

  for (const row of rows) {
    if (!isJudged(row)) {
      exposures.push(row);
      continue;
    }
    const { listener, openedBy } = row;
    const counts = endsOf(row, listener.port);
    const { ways, verdict } = judge(firewall, listener, counts, !onIPv4.has(`${listener.protocol} ${listener.port}`));
    const ends = ways.flatMap(({ attempt }) => attempt.ends);
    if (openedBy === "docker") for (const end of ends.filter(counts)) published.add(end);
    // Every connection to it is sent elsewhere, and the forward's row shows where.
    if (row.isSocket && ends.length > 0 && !ends.some(counts) && ways.every(({ entrance }) => entrance.name)) continue;
    // The routes of a proxy in a container leave that finding to the row of their port.
    add(row, verdict, listener.port, () => !listener.containerPort && isBypassed(ways, counts));
  }

  for (const forward of findForwards(firewall, (end) => !published.has(end))) {
    const { to, ways, counts, verdict, low } = forward;
    const toContainer = "address" in to && isContainerBridge(firewall.interfaces.toward(to.address));
    const row = forwardRow(forward);
    add(
      toContainer ? { ...row, openedBy: "docker" } : row,
      verdict,
      low,
      () => toContainer && isBypassed(ways, counts),
    );
  }
  return { exposures, findings };
}
