// The second half of the exposure diff: it sorts the moves of moves.ts into rows that open, change and close.
//
// 1. A new chain and an old one at the same entry are two versions of one row, which has changed if they differ.
// 2. Any other new chain has opened. So has an old chain that now gets requests which were turned away.
// 3. When a chain goes and one that stays gets its requests, that one is its heir, and the row counts as changed.
//    This is how removing a route with a password can widen access.
// 4. Any other chain that goes has closed.

import { sameData } from "../formats/data.js";
import { appendTo, cached } from "../formats/maps.js";
import { coversHost } from "../routes/match.js";
import type { SystemRoute } from "../routes/route.js";
import { type Scope, scopeOf } from "../routes/scope.js";
import { asCalled, entryAt, joinChain, leadsNowhere, pathOf, type WayIn } from "./chains.js";
import { findMoves, type Move, type RoutesBeforeAndAfter } from "./moves.js";
import type { Chain } from "./network.js";

/** What tells two chains apart for a caller, besides audience and target. Each is a list of names. */
export interface AccessChange {
  lostChecks: string[];
  /** Checks that let someone new pass. */
  widenedChecks: string[];
  settings: string[];
}

/** A row, with the chain that it was made from. */
interface ChainRow {
  chain: Chain;
  row: WayIn;
  /** Only a route that is no risk by itself has changed in it. */
  noRisk: boolean;
}

export interface OpenedRow extends ChainRow {
  /** The rows whose requests it takes without their checks. */
  bypasses: { row: WayIn; checks: string[] }[];
}

export interface ChangedRow extends ChainRow, AccessChange {
  before: WayIn;
  /** The row that takes the requests of `before`, whose own route goes. */
  heir?: WayIn;
}

export interface Differences {
  opened: OpenedRow[];
  changed: ChangedRow[];
  closed: { row: WayIn; stillServed: boolean }[];
  /** The rows that stay, and may stop working, each with the names of the settings that put it in danger. */
  endangered: { row: WayIn; settings: string[] }[];
}

/** The named values of all routes of a chain. Where several routes have one name, each value is listed with its system. */
function gather<T>(chain: Chain, of: (route: SystemRoute) => Record<string, T> | undefined) {
  const found = new Map<string, [string, T][]>();
  for (const route of asCalled(chain)) {
    for (const [name, value] of Object.entries(of(route) ?? {})) {
      if (value !== undefined) appendTo(found, name, [route.system, value]);
    }
  }
  return found;
}

const checksOf = ({ checks, protection }: SystemRoute): SystemRoute["checks"] =>
  checks ?? (protection ? { [protection]: [] } : {});

function differingNames(before: Chain, after: Chain, part: "settings" | "delivery"): string[] {
  const [was, is] = [gather(before, (route) => route[part]), gather(after, (route) => route[part])];
  return [...new Set([...was.keys(), ...is.keys()])].filter((name) => !sameData(was.get(name), is.get(name)));
}

function compareAccess(before: Chain, after: Chain): AccessChange {
  const [had, has] = [gather(before, checksOf), gather(after, checksOf)];
  const members = (checks: typeof had, name: string): string[] => checks.get(name)?.flatMap(([, own]) => own) ?? [];
  const lostChecks = [...had]
    .filter(([name, hops]) => (has.get(name)?.length ?? 0) < hops.length)
    .map(([name]) => name);
  return {
    lostChecks,
    widenedChecks: [...had.keys()].filter(
      (name) => !lostChecks.includes(name) && members(has, name).some((own) => !members(had, name).includes(own)),
    ),
    settings: differingNames(before, after, "settings"),
  };
}

const PAIRINGS: ((row: WayIn) => unknown)[] = [
  ({ objects, target }) => [objects, target],
  ({ objects }) => objects,
  ({ objects }) => objects[0],
];

/** For each new chain, the one that it is a new version of: at the same entry, and as alike as can be. */
function pairUp(gone: readonly Chain[], come: readonly Chain[]): Map<Chain, Chain> {
  const rows = new Map([...gone, ...come].map((chain) => [chain, joinChain(chain)]));
  const earlier = new Map<Chain, Chain>();
  for (const likeness of PAIRINGS) {
    const keyOf = (row?: WayIn): string => JSON.stringify(row && [row.system, row.entry, likeness(row)]);
    const paired = new Set(earlier.values());
    const waiting = new Map<string, Chain[]>();
    for (const chain of gone) if (!paired.has(chain)) appendTo(waiting, keyOf(rows.get(chain)), chain);
    for (const chain of come) {
      const old = earlier.has(chain) ? undefined : waiting.get(keyOf(rows.get(chain)))?.shift();
      if (old) earlier.set(chain, old);
    }
  }
  return earlier;
}

/** Whether two chains share their requests on purpose: the targets of one route, or the proxies of one group. */
function areBalanced(a: Chain, b: Chain): boolean {
  return a.routes.every((own, index) => {
    const other = b.routes[index];
    const group = own.match?.group;
    const sameGroup = group !== undefined && group === other?.match?.group;
    return own === other || sameGroup || (own.object !== undefined && sameData(own.object, other?.object));
  });
}

interface Flows {
  /** For each chain, the others that get requests of its. */
  successors: Map<Chain, Set<Chain>>;
  /** The chains some of whose requests will be turned away. */
  ending: Set<Chain>;
  /** The chains whose requests stay with those that shared them. */
  balanced: Set<Chain>;
  /** The chains that get requests which were turned away, with each route that did so, if one did. */
  uncovered: Map<Chain, Set<SystemRoute | undefined>>;
}

function flowsOf(moves: readonly Move[], earlier: ReadonlyMap<Chain, Chain>): Flows {
  const flows: Flows = { successors: new Map(), ending: new Set(), balanced: new Set(), uncovered: new Map() };
  for (const { from, to } of moves) {
    const served = to.filter((chain) => !leadsNowhere(chain));
    const oldSelf = (chain: Chain): Chain => earlier.get(chain) ?? chain;
    if (from.every(leadsNowhere)) {
      const refusing = from.map(({ routes }) => routes[0]).find(({ refuses }) => refuses);
      for (const chain of served.filter((own) => !from.includes(oldSelf(own)))) {
        cached(flows.uncovered, chain, () => new Set<SystemRoute | undefined>()).add(refusing);
      }
      continue;
    }
    for (const old of from.filter((chain) => !leadsNowhere(chain) && !served.some((own) => oldSelf(own) === chain))) {
      const others = served.filter((chain) => !areBalanced(old, chain));
      if (served.length === 0) flows.ending.add(old);
      if (others.length < served.length) flows.balanced.add(old);
      flows.successors.set(old, new Set([...(flows.successors.get(old) ?? []), ...others]));
    }
  }
  return flows;
}

function differs({ row, before, lostChecks, widenedChecks, settings }: ChangedRow): boolean {
  const shown = (["audience", "target", "ports", "protection"] as const).some(
    (key) => !sameData(row[key], before[key]),
  );
  return shown || lostChecks.length + widenedChecks.length + settings.length > 0;
}

/** A chain that gets requests which other routes used to turn away, each time at the narrower of the two entries. */
function uncoveredRows(chain: Chain, refusers: Iterable<SystemRoute | undefined>): WayIn[] {
  const row = joinChain(chain);
  const isNarrower = ({ host, path }: Scope): boolean =>
    coversHost(scopeOf(chain.routes[0]).host, host) && path.startsWith(pathOf(chain));
  const entries = [...refusers].map((route) => (route && isNarrower(scopeOf(route)) ? route.entry : row.entry));
  return (entries.includes(row.entry) ? [row.entry] : entries).map((entry) => ({ ...row, entry }));
}

/** Rows are matched by entry and target, so that one which is also renamed counts. */
function endangeredRows(gone: readonly Chain[], come: readonly Chain[]): Differences["endangered"] {
  const keyOf = ({ system, entry, target }: WayIn): string => JSON.stringify([system, entry, target]);
  const earlier = new Map(gone.map((chain) => [keyOf(joinChain(chain)), chain]));
  return (gone.length > 0 ? come : []).flatMap((chain) => {
    const row = joinChain(chain);
    const old = earlier.get(keyOf(row));
    const settings = old ? differingNames(old, chain, "delivery") : [];
    return settings.length > 0 ? { row, settings } : [];
  });
}

/** What opens, closes and changes between two states of the network. */
export function findDifferences(routes: RoutesBeforeAndAfter): Differences {
  const { gone, come, moves, touched } = findMoves(routes);
  const earlier = pairUp(gone, come);
  const { successors, ending, balanced, uncovered } = flowsOf(moves, earlier);
  const noRisk = (...chains: Chain[]): boolean =>
    chains.every(
      ({ routes: [outer, ...inner] }) => outer.noRisk && (touched.has(outer) || !inner.some((own) => touched.has(own))),
    );

  const opening = (chain: Chain, row: WayIn): OpenedRow => ({ chain, row, noRisk: noRisk(chain), bypasses: [] });
  const opened = new Map(come.filter((own) => !earlier.has(own)).map((own) => [own, opening(own, joinChain(own))]));
  const reopened = [...uncovered]
    .filter(([chain]) => !opened.has(chain))
    .flatMap(([chain, refusers]) => uncoveredRows(chain, refusers).map((row) => opening(chain, row)));
  const changed = [...earlier]
    .map(([chain, old]): ChangedRow => ({
      chain,
      row: joinChain(chain),
      before: joinChain(old),
      noRisk: noRisk(chain),
      ...compareAccess(old, chain),
    }))
    .filter(differs);

  const inherited = new Set<Chain>();
  for (const [old, chains] of successors) {
    const before = joinChain(old);
    for (const chain of chains) {
      const between = compareAccess(old, chain);
      const checks = [...between.lostChecks, ...between.widenedChecks];
      if (opened.has(chain)) {
        if (checks.length > 0) opened.get(chain)?.bypasses.push({ row: before, checks });
        continue;
      }
      const heir = joinChain(chain);
      const entry = pathOf(chain).length > pathOf(old).length ? entryAt(old.routes[0], pathOf(chain)) : before.entry;
      changed.push({ chain, row: { ...heir, entry }, before, heir, noRisk: noRisk(old, chain), ...between });
      inherited.add(old);
    }
  }
  const paired = new Set(earlier.values());
  const closed = gone
    .filter((chain) => !paired.has(chain) && (!inherited.has(chain) || ending.has(chain)))
    .map((chain) => ({ row: joinChain(chain), stillServed: balanced.has(chain) && !ending.has(chain) }));
  return { opened: [...opened.values(), ...reopened], changed, closed, endangered: endangeredRows(gone, come) };
}
