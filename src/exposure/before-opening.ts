// What the running network says about a planned change, which no configuration tells:
//
// - whether a protection that the change relies on, and that netwright only read, really keeps a stranger out;
// - whether the program that is to take over a site runs at all.

import pMap from "p-map";
import { risk, type Risk } from "../changes/risk.js";
import { isLoopback } from "../formats/address.js";
import { distinct } from "../formats/maps.js";
import { probeSettings } from "../instance/probe-settings.js";
import type { SystemRoute } from "../routes/route.js";
import { configuredSystems } from "../systems/registry.js";
import type { WayIn } from "./chains.js";
import type { Differences } from "./differences.js";
import { Network } from "./network.js";
import type { PlannedNetwork } from "./planned-network.js";
import { inTime, sourcesOf, type SuiteContext } from "./sources.js";

const MOST_ROWS = 200;
const STATUS_MS = 5000;

type Asked = { differences: Differences; risks: Risk[] };

/** Takes the protection off each row at which a stranger gets in, so that the rules and the risks count it as none. */
async function tryProtections(
  context: SuiteContext,
  differences: Differences,
  planned: PlannedNetwork,
): Promise<Asked> {
  const settings = probeSettings(context.instance);
  const existing = new Set(planned.before);
  // A protection that the change itself adds cannot be tried yet. The proof after the write tries that.
  const reliesOnOthers = ({ audience, protection, chain: { routes } }: WayIn): boolean =>
    audience !== "local" &&
    protection !== undefined &&
    routes.every((route) => existing.has(route) || !route.protection);
  const rows = [...differences.opened, ...differences.changed].map(({ row }) => row).filter(reliesOnOthers);
  if (!settings || rows.length === 0) return { differences, risks: [] };

  const [{ Prober }, { admissionText, EXCEPT_HINT, withoutProtection }] = await Promise.all([
    import("./probe/probe.js"),
    import("./probe/round.js"),
  ]);
  const prober = new Prober(context, new Network(planned.after, planned.receivers), settings);
  const risks = new Map<WayIn, Risk>();
  await pMap(rows.slice(0, MOST_ROWS), async (row) => {
    const plan = await prober.planFor(row);
    // Behind a route that is not there yet, a request would be answered by another.
    if (typeof plan === "string" || !row.chain.routes.slice(1).every((route) => existing.has(route))) return;
    const notAtEntry = existing.has(row.routes[0]) ? plan.notAtEntry : "the entry is not open yet";
    const probe = await prober.run({ ...plan, notAtEntry, healthPath: undefined });
    if (typeof probe === "string" || !probe.admitted) return;
    risks.set(row, risk("protection_lost", `${admissionText(row, probe)} ${EXCEPT_HINT}`, row));
  });
  const judged = <Each extends { row: WayIn }>(each: Each): Each =>
    risks.has(each.row) ? { ...each, row: withoutProtection(each.row) } : each;
  const { opened, changed } = differences;
  return {
    differences: { ...differences, opened: opened.map(judged), changed: changed.map(judged) },
    risks: [...risks.values()],
  };
}

/** Why the route's program serves nothing now, if that is known. */
async function whyStopped(context: SuiteContext, { system: name, source }: SystemRoute): Promise<string | undefined> {
  const system = configuredSystems(context.systems, context.instance).find((own) => own.name === name);
  const own = system && (await sourcesOf(system, context)).find((each) => each.name === (source ?? each.name));
  return own?.whyStopped && inTime(context, own.whyStopped, STATUS_MS).catch(() => undefined);
}

/** A site that moves from one connector to another is down if the new one does not run. */
async function moveRisks(context: SuiteContext, { opened, closed }: Differences): Promise<Risk[]> {
  const connectorOf = ({ system, source }: SystemRoute): string => source ?? system;
  const backendOf = ({ endpoint, target }: WayIn): unknown =>
    endpoint && isLoopback(endpoint.host) ? endpoint.port : target;
  const leaving = new Map(closed.filter(({ row }) => row.audience !== "local").map(({ row }) => [backendOf(row), row]));
  const moves = opened.flatMap(({ row }) => {
    const old = leaving.get(backendOf(row));
    return old && connectorOf(old) !== connectorOf(row) ? { row, old } : [];
  });
  const risks = await pMap(
    distinct(moves, ({ row }) => connectorOf(row)),
    async ({ row, old }) => {
      const reason = await whyStopped(context, row);
      const text = `It closes ${old.entry}, and ${connectorOf(row)}, which is to take over at ${row.entry}, is not running, so the site will be down.`;
      return reason ? risk("outage", `${text} ${reason}`, row) : [];
    },
  );
  return risks.flat();
}

export async function askBeforeOpening(
  context: SuiteContext,
  differences: Differences,
  planned: PlannedNetwork,
): Promise<Asked> {
  const [tried, ofMoves] = await Promise.all([
    tryProtections(context, differences, planned),
    moveRisks(context, differences),
  ]);
  return { differences: tried.differences, risks: [...tried.risks, ...ofMoves] };
}
