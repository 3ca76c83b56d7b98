// Proof after a write. With `probe:`, the rows of a change's exposure diff are tried once the change is in effect:
//
// - A stranger gets past a protection that netwright set, or that a rule demands: the change fails, and is rolled back.
// - A route cannot work as it is written, or a closed entry still reaches its backend: the change is not live.
// - The backend has not started, or answers with an error: a warning.

import pMap from "p-map";
import { breachesOf, rulesOf } from "../../changes/guard/rule-matching.js";
import type { Liveness } from "../../changes/kind.js";
import type { ExposureDiff } from "../../changes/plan/exposure-diff.js";
import type { Proof } from "../../changes/write-context.js";
import { Failure, messageOf } from "../../errors.js";
import { canonicalJson } from "../../formats/data.js";
import { poll } from "../../http/poll.js";
import type { ProbeSettings } from "../../instance/probe-settings.js";
import { reportStep } from "../../instance/progress.js";
import { widestFirst } from "../../routes/audience.js";
import { type PlannedRow, plannedRowOf } from "../../routes/rows.js";
import { leadsNowhere, type WayIn } from "../chains.js";
import type { Network } from "../network.js";
import { listRoutes, type SuiteContext } from "../sources.js";
import { chainAt } from "./entries.js";
import type { Fault } from "./faults.js";
import type { Plan } from "./plan.js";
import { type Outcome, Prober, shownProbe, urlOf } from "./probe.js";
import { admissionText, EXCEPT_HINT, withoutProtection } from "./round.js";

/** Of the rows that a change opens, and of those that it closes. */
const MOST_ROWS = 100;
const MOST_SHOWN = 5;
/** A server in front may take a moment to learn of a change. */
const SETTLING_MS = 2000;

/** The backend may yet start or recover, and the route would then work. */
const OF_BACKEND: Fault["code"][] = [
  "no_backend",
  "no_answer",
  "server_error",
  "not_found",
  "turned_away",
  "wrong_server",
];

/** A planned row's entry may lack what only the running server tells, so it is left out. */
const keyOf = ({ system, objects, target }: Pick<PlannedRow, "system" | "objects" | "target">): string =>
  canonicalJson([system, objects, target]);

/** These planned rows as the systems have them now. No system is asked that has no part in them. */
async function findRows(
  context: SuiteContext,
  planned: readonly PlannedRow[],
): Promise<{ network: Network; rows: WayIn[] }> {
  const concerned = new Set(planned.map(({ system }) => system));
  const systems = context.systems.filter(({ name, receives }) => concerned.has(name) || receives);
  const { network, waysIn } = await listRoutes({ ...context, systems });
  const keys = new Set(planned.map(keyOf));
  return { network, rows: waysIn.filter((row) => keys.has(keyOf(row))).toSorted(widestFirst) };
}

function mustHold({ instance }: SuiteContext, row: WayIn): boolean {
  const bare = plannedRowOf(withoutProtection(row));
  const isDemanded = rulesOf(instance).some((rule) => breachesOf(rule, bare).includes("requireProtection"));
  return isDemanded || row.routes.some(({ protection, object }) => protection && object);
}

async function proveOpened(
  context: SuiteContext,
  settings: ProbeSettings,
  planned: PlannedRow[],
  isLive: boolean,
): Promise<Proof> {
  const { network, rows: all } = await findRows(context, planned);
  // A protection is what can fail the change, so those rows are never the ones that are left out.
  const rows = all.toSorted((a, b) => Number(!a.protection) - Number(!b.protection)).slice(0, MOST_ROWS);
  const prober = new Prober(context, network, settings);
  const keepsOut = (outcome: Outcome): boolean => typeof outcome === "string" || !outcome.admitted;
  const outcomes = await prober.probeAll(rows);
  const proof = { live: true, warnings: Array<string>(), probes: Array<object>() };
  for (const [index, row] of rows.entries()) {
    let probe = outcomes[index] ?? "";
    // A change that is not live is not expected to protect anything yet, and says so.
    const isBinding = isLive && !keepsOut(probe) && mustHold(context, row);
    if (isBinding) probe = await poll(SETTLING_MS, () => prober.probe(row), keepsOut);
    if (typeof probe === "string") continue;
    if (probe.admitted && isBinding) throw new Failure("upstream_error", admissionText(row, probe), EXCEPT_HINT);
    if (probe.admitted) proof.warnings.push(`${admissionText(row, probe)} ${EXCEPT_HINT}`);
    proof.probes.push({ entry: row.entry, ...shownProbe(probe) });
    const { fault } = probe;
    if (!fault || (fault.code === "not_found" && fault.mayBeMeant)) continue;
    proof.warnings.push(`A request to ${row.entry} failed: ${fault.detail} ${fault.fix}`);
    if (!fault.mayBeMeant && !OF_BACKEND.includes(fault.code)) proof.live = false;
  }
  const [hidden, untried] = [proof.warnings.length - MOST_SHOWN, all.length - rows.length];
  const warnings = [
    ...proof.warnings.slice(0, MOST_SHOWN),
    ...(hidden > 0 ? [`${hidden} more requests failed. exposure_map lists them.`] : []),
    ...(untried > 0 ? [`${untried} more rows were not probed. exposure_map probes them all.`] : []),
  ];
  return {
    live: proof.live,
    warnings,
    result: proof.probes.length > 0 ? { probes: proof.probes.slice(0, MOST_SHOWN) } : {},
  };
}

/** The requests that reach the closing rows now. Afterwards, the systems no longer tell where these were. */
async function plansOfClosing(context: SuiteContext, settings: ProbeSettings, closed: PlannedRow[]): Promise<Plan[]> {
  const { network, rows } = await findRows(context, closed);
  const prober = new Prober(context, network, settings);
  const plans = await pMap(rows.slice(0, MOST_ROWS), (row) => prober.planFor(row));
  return plans.filter((plan) => typeof plan !== "string").filter(({ notAtEntry }) => !notAtEntry);
}

async function proveClosed(context: SuiteContext, settings: ProbeSettings, plans: Plan[]): Promise<Liveness> {
  const { network } = await findRows(
    context,
    plans.map(({ row }) => plannedRowOf(row)),
  );
  const prober = new Prober(context, network, settings);
  const stillOpen = await pMap(plans, async (plan) => {
    const url = URL.parse(urlOf(plan));
    const heir = url && chainAt(network, url);
    if (heir && !leadsNowhere(heir)) return [];
    const reaches = await poll(
      SETTLING_MS,
      () => prober.reachesBackend(plan),
      (does) => !does,
    );
    return reaches ? `${plan.row.entry} still reaches ${plan.row.target}, by a way that netwright does not know.` : [];
  });
  return { live: stillOpen.flat().length === 0, warnings: stillOpen.flat().slice(0, MOST_SHOWN) };
}

/** Call it before the change is written, and its result afterwards. That throws only to have the change rolled back. */
export async function beginProof(
  context: SuiteContext,
  settings: ProbeSettings,
  { opened, changed, closed }: ExposureDiff,
): Promise<(isLive: boolean) => Promise<Proof[]>> {
  const hasTarget = (row: PlannedRow): boolean => row.endpoint !== undefined || row.entry.includes("://");
  const open = [...opened, ...changed].filter(hasTarget);
  const closing = closed.filter((row) => hasTarget(row) && !row.stillServed);
  const unproven = (error: unknown): Proof => ({
    live: true,
    warnings: [`It could not be probed: ${messageOf(error)}`],
  });
  const plans = closing.length > 0 ? await plansOfClosing(context, settings, closing).catch(() => []) : [];
  return async (isLive) => {
    reportStep("Sending a request to what the change opens and closes");
    const ofClosed = plans.length > 0 && isLive ? [await proveClosed(context, settings, plans).catch(unproven)] : [];
    return [...ofClosed, ...(open.length > 0 ? [await proveOpened(context, settings, open, isLive)] : [])];
  };
}
