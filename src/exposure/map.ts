// The exposure map: what can be reached now. Every system lists its routes, routes that lead into one another are
// joined into one row each, and the rows are checked for findings. A system that does not answer is listed as unknown.

import pMap from "p-map";
import { lastChangeOf } from "../changes/undo/revisions.js";
import { widestFirst } from "../routes/audience.js";
import { mapRowOf } from "../routes/rows.js";
import type { Finding, Severity } from "../systems/exposure-source.js";
import { bypassFindings } from "./bypass-findings.js";
import { findDrift } from "./drift.js";
import { type ExposureFilter, passesFilter } from "./filter.js";
import { deadFindings, loopFindings, openFindings, rankFindings } from "./findings.js";
import { rememberListed } from "./known-routes.js";
import { leaseFindings } from "./lease-findings.js";
import type { ExposureMap, ExposureRow, UnknownSystem } from "./model.js";
import { credentialFindings } from "./own-credentials.js";
import { type ProbedRow, probeRows } from "./probe/round.js";
import { ruleFindings } from "./rule-findings.js";
import { listRoutes, narrowedTo, type SuiteContext } from "./sources.js";

/** The map with what results do not show of it. */
export type Reading = ExposureMap<Finding> & { waysIn: ProbedRow[] };

export interface ReadingOptions {
  mayReuseProbes?: boolean;
  /** The rows that the caller will show. The others get no `changeId`, which takes a read for each. */
  shown?: { start: number; count: number };
}

const DRIFT_CHECKS = 100;

async function rowOf({ instance }: SuiteContext, exposure: ProbedRow, isShown: boolean): Promise<ExposureRow> {
  const { live, health, object, firewall, firewallDetail } = exposure;
  const change = isShown && object ? await lastChangeOf(instance, object.kind, object.ref) : undefined;
  const { changeId, expiresAt } = change ?? {};
  return Object.assign(mapRowOf(exposure), { firewall, firewallDetail, live, health, changeId, expiresAt });
}

async function driftFindings(context: SuiteContext): Promise<{ findings: Finding[]; unknown: UnknownSystem[] }> {
  const { drifts, unchecked, unknown } = await findDrift(context, DRIFT_CHECKS);
  const drift = { severity: "low", code: "drift" } as const;
  const findings = drifts.map(({ system, object, key, changeId }): Finding => {
    const message = `Something else has changed ${object} since change ${changeId}.`;
    return { ...drift, system, subject: key, message, fix: "drift_list shows the difference." };
  });
  const message = `${unchecked} objects that were written longer ago were not checked for drift.`;
  if (unchecked > 0) findings.push({ ...drift, system: "core", subject: "unchecked", message, fix: "Use drift_list." });
  return { findings, unknown };
}

/** Every way in, the widest audience first. With a filter, the findings are those about the rows that pass it. */
export async function readExposure(
  whole: SuiteContext,
  filter: ExposureFilter,
  { mayReuseProbes, shown = { start: 0, count: Infinity } }: ReadingOptions = {},
): Promise<Reading> {
  const context = filter.system ? narrowedTo(whole, filter.system) : whole;
  const { instance, registry } = context;
  const askedAt = Date.now();
  const [{ answers, routes, network, waysIn, unknown }, drift, reserved, ofCredentials] = await Promise.all([
    listRoutes(context),
    driftFindings(context),
    registry.reservedEndpoints(instance),
    credentialFindings(context),
  ]);
  await rememberListed(context, routes, unknown, askedAt);
  const asked = waysIn.filter((exposure) => passesFilter(exposure, filter)).toSorted(widestFirst);
  const [{ rows: exposures, findings: ofProbes }, dead] = await Promise.all([
    probeRows(context, network, asked, mayReuseProbes),
    deadFindings(context, asked),
  ]);

  const entries = new Set(exposures.map(({ entry }) => entry));
  const allRows = filter.audience === undefined && filter.port === undefined;
  const isAsked = (system: string): boolean => system === (filter.system ?? system);
  const notes = answers.flatMap(({ system, answer }) => (isAsked(system) ? (answer.notes ?? []) : []));
  const ofSystems = [
    ...answers.flatMap(({ answer }) => answer.findings ?? []),
    ...drift.findings,
    ...ofCredentials,
    ...(await leaseFindings(instance, routes)),
  ];
  const findings = rankFindings([
    ...exposures.flatMap((exposure) => openFindings(exposure, reserved)),
    ...(await ruleFindings(instance, exposures, allRows && !filter.system && unknown.length === 0)),
    ...bypassFindings(exposures, waysIn),
    ...dead,
    ...exposures.flatMap(loopFindings),
    ...ofProbes,
    ...ofSystems.filter(
      ({ system, entry }) => (allRows && isAsked(system)) || (entry !== undefined && entries.has(entry)),
    ),
  ]);
  const count = (severity: Severity): number => findings.filter((finding) => finding.severity === severity).length;
  const isShown = (index: number): boolean => index >= shown.start && index < shown.start + shown.count;
  return {
    rows: await pMap(exposures, (exposure, index) => rowOf(context, exposure, isShown(index)), { concurrency: 16 }),
    waysIn: exposures,
    findings,
    findingTotals: { high: count("high"), medium: count("medium"), low: count("low") },
    unknown: [...unknown, ...drift.unknown.filter(({ system }) => !unknown.some((other) => other.system === system))],
    notes: notes.length > 0 ? notes : undefined,
  };
}

/** The same, as results show it. */
export async function mapExposure(
  context: SuiteContext,
  filter: ExposureFilter,
  options?: ReadingOptions,
): Promise<ExposureMap> {
  const { waysIn: _waysIn, ...map } = await readExposure(context, filter, options);
  return { ...map, findings: map.findings.map(({ subject: _subject, ...finding }) => finding) };
}
