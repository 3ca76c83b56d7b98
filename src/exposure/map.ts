// The exposure map: what can be reached now. Every system lists its routes, routes that lead into one another are
// joined into one row each, and the rows are checked for findings. A system that does not answer is listed as unknown.

import pMap from "p-map";
import { lastChangeOf } from "../changes/undo/revisions.js";
import { type Audience, widestFirst } from "../routes/audience.js";
import { hasPort } from "../routes/ports.js";
import { mapRowOf, portsOf } from "../routes/rows.js";
import type { Finding, Severity } from "../systems/exposure-source.js";
import type { WayIn } from "./chains.js";
import { findDrift } from "./drift.js";
import { deadFindings, openFindings, rankFindings } from "./findings.js";
import { rememberListed } from "./known-routes.js";
import { leaseFindings } from "./lease-findings.js";
import type { ExposureMap, ExposureRow, UnknownSystem } from "./model.js";
import { ruleFindings } from "./rule-findings.js";
import { listRoutes, narrowedTo, type SuiteContext } from "./sources.js";

export interface ExposureFilter {
  audience?: Audience;
  /** At which the row is entered. */
  system?: string;
  /** Of the target or of the entry. */
  port?: number;
}

const DRIFT_CHECKS = 100;

function passes(exposure: WayIn, { audience, system, port }: ExposureFilter): boolean {
  if ((audience && exposure.audience !== audience) || (system && exposure.system !== system)) return false;
  return port === undefined || hasPort(portsOf(exposure), port);
}

async function rowOf({ instance }: SuiteContext, exposure: WayIn): Promise<ExposureRow> {
  const { live, object, firewall, firewallDetail } = exposure;
  const change = object && (await lastChangeOf(instance, object.kind, object.ref));
  return {
    ...mapRowOf(exposure),
    firewall,
    firewallDetail,
    live,
    changeId: change?.changeId,
    expiresAt: change?.expiresAt,
  };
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
export async function readExposure(whole: SuiteContext, filter: ExposureFilter): Promise<ExposureMap<Finding>> {
  const context = filter.system ? narrowedTo(whole, filter.system) : whole;
  const { instance, registry } = context;
  const askedAt = Date.now();
  const [{ answers, routes, waysIn, unknown }, drift, reserved] = await Promise.all([
    listRoutes(context),
    driftFindings(context),
    registry.reservedEndpoints(instance),
  ]);
  await rememberListed(context, routes, unknown, askedAt);
  const exposures = waysIn.filter((exposure) => passes(exposure, filter)).toSorted(widestFirst);

  const entries = new Set(exposures.map(({ entry }) => entry));
  const allRows = filter.audience === undefined && filter.port === undefined;
  const isAsked = (system: string): boolean => system === (filter.system ?? system);
  const notes = answers.flatMap(({ system, answer }) => (isAsked(system) ? (answer.notes ?? []) : []));
  const ofSystems = [
    ...answers.flatMap(({ answer }) => answer.findings ?? []),
    ...drift.findings,
    ...(await leaseFindings(instance, routes)),
  ];
  const findings = rankFindings([
    ...exposures.flatMap((exposure) => openFindings(exposure, reserved)),
    ...(await ruleFindings(instance, exposures, allRows && !filter.system && unknown.length === 0)),
    ...(await deadFindings(context, exposures)),
    ...ofSystems.filter(
      ({ system, entry }) => (allRows && isAsked(system)) || (entry !== undefined && entries.has(entry)),
    ),
  ]);
  const count = (severity: Severity): number => findings.filter((finding) => finding.severity === severity).length;
  return {
    rows: await pMap(exposures, (exposure) => rowOf(context, exposure), { concurrency: 16 }),
    findings,
    findingTotals: { high: count("high"), medium: count("medium"), low: count("low") },
    unknown: [...unknown, ...drift.unknown.filter(({ system }) => !unknown.some((other) => other.system === system))],
    notes: notes.length > 0 ? notes : undefined,
  };
}

/** The same, as results show it. */
export async function mapExposure(context: SuiteContext, filter: ExposureFilter): Promise<ExposureMap> {
  const map = await readExposure(context, filter);
  return { ...map, findings: map.findings.map(({ subject: _subject, ...finding }) => finding) };
}
