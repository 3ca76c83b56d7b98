import { occupantOf } from "../changes/plan/target-text.js";
import { lastChangeOf } from "../changes/undo/revisions.js";
import { type Audience, AUDIENCES, type Finding, protectionText, type Severity } from "../systems/exposure-source.js";
import { runningContainers } from "../systems/host/docker.js";
import { identifyTargets } from "../systems/host/targets.js";
import { followChains, type SystemExposure } from "./chains.js";
import { findDrift } from "./drift.js";
import { deadFindings, openFindings, rankFindings } from "./findings.js";
import { rememberListed } from "./known-routes.js";
import { leaseFindings } from "./lease-findings.js";
import type { ExposureRow, UnknownSystem } from "./model.js";
import { mapInParallel } from "./parallel.js";
import { ruleFindings } from "./rule-findings.js";
import { askSystems, narrowedTo, readReceivers, type SuiteContext } from "./sources.js";

export interface ExposureFilter {
  audience?: Audience;
  /** At which the row is entered. */
  system?: string;
  /** Of the target or of the entry. */
  port?: number;
}

export interface ExposureMap {
  rows: ExposureRow[];
  findings: Finding[];
  findingTotals: Record<Severity, number>;
  unknown: UnknownSystem[];
  notes?: string[];
}

const DRIFT_CHECKS = 100;

function passes(exposure: SystemExposure, { audience, system, port }: ExposureFilter): boolean {
  if ((audience && exposure.audience !== audience) || (system && exposure.system !== system)) return false;
  if (port === undefined || exposure.endpoint?.port === port || new RegExp(`:${port}(/|$)`).test(exposure.entry))
    return true;
  return exposure.ports?.some(({ low, high }) => port >= low && port <= high) ?? false;
}

async function rowOf({ instance }: SuiteContext, exposure: SystemExposure): Promise<ExposureRow> {
  const { system, audience, entry, hops, target, live, object } = exposure;
  const change = object && (await lastChangeOf(instance, object.kind, object.ref));
  return {
    system,
    audience,
    entry,
    hops,
    target,
    ...occupantOf(exposure),
    protection: protectionText(exposure),
    live,
    changeId: change?.changeId,
    expiresAt: change?.expiresAt,
  };
}

async function driftFindings(context: SuiteContext): Promise<{ findings: Finding[]; unknown: UnknownSystem[] }> {
  const { drifts, unchecked, unknown } = await findDrift(context, DRIFT_CHECKS);
  const findings = drifts.map(({ system, object, changeId }): Finding => ({
    severity: "low",
    code: "drift",
    system,
    message: `Something else has changed ${object} since change ${changeId}.`,
    fix: "drift_list shows the difference.",
  }));
  const rest = `${unchecked} objects that were written longer ago were not checked for drift.`;
  if (unchecked > 0)
    findings.push({ severity: "low", code: "drift", system: "core", message: rest, fix: "Use drift_list." });
  return { findings, unknown };
}

/** Every way in, the widest audience first. With a filter, the findings are those about the rows that pass it. */
export async function mapExposure(whole: SuiteContext, filter: ExposureFilter): Promise<ExposureMap> {
  const context = filter.system ? narrowedTo(whole, filter.system) : whole;
  const { instance, registry } = context;
  const askedAt = Date.now();
  const [{ answers, unknown }, drift, reserved, receivers, containers] = await Promise.all([
    askSystems(context, (source, timed) => source.listExposures(timed)),
    driftFindings(context),
    registry.reservedEndpoints(instance),
    readReceivers(context),
    // The host's listing reports a failure.
    runningContainers(context).catch(() => []),
  ]);
  const listed = answers.flatMap(({ system, answer }) => answer.exposures.map((exposure) => ({ ...exposure, system })));
  const followed = receivers.filter((receiver) => !unknown.some(({ system }) => system === receiver.system));
  unknown.push(
    ...answers.flatMap(({ system, answer }) => (answer.unknown ?? []).map((reason) => ({ system, reason }))),
  );
  await rememberListed(context, listed, unknown, askedAt);
  const exposures = (await identifyTargets(context, followChains(listed, followed), containers))
    .filter((exposure) => passes(exposure, filter))
    .toSorted((a, b) => AUDIENCES.indexOf(a.audience) - AUDIENCES.indexOf(b.audience));

  const entries = new Set(exposures.map(({ entry }) => entry));
  const allRows = filter.audience === undefined && filter.port === undefined;
  const isAsked = (system: string): boolean => system === (filter.system ?? system);
  const notes = answers.flatMap(({ system, answer }) => (isAsked(system) ? (answer.notes ?? []) : []));
  const ofSystems = [
    ...answers.flatMap(({ answer }) => answer.findings ?? []),
    ...drift.findings,
    ...(await leaseFindings(instance, listed)),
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
    rows: await mapInParallel(exposures, 16, (exposure) => rowOf(context, exposure)),
    findings,
    findingTotals: { high: count("high"), medium: count("medium"), low: count("low") },
    unknown: [...unknown, ...drift.unknown.filter(({ system }) => !unknown.some((other) => other.system === system))],
    notes: notes.length > 0 ? notes : undefined,
  };
}
