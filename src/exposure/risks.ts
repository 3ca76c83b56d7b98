// Words the rows of an exposure diff as risks. A row is a risk when it opens beyond this machine, loses or widens a
// check, or sends its callers to another target. A row that only closes is none.

import { risk, type Risk, type Warning, worstRisk, asWarning } from "../changes/risk.js";
import { appendTo } from "../formats/maps.js";
import type { Audience } from "../routes/audience.js";
import type { SystemRoute } from "../routes/route.js";
import { sensitivePort } from "../routes/sensitive.js";
import { targetText } from "../routes/target-text.js";
import { type WayIn, blindRoutes } from "./chains.js";
import type { ChangedRow, Differences, OpenedRow } from "./differences.js";
import type { Chain } from "./network.js";

const AUDIENCE_NAMES: Record<Audience, string> = {
  internet: "the internet",
  tailnet: "the tailnet",
  overlay: "the overlay network",
  lan: "the local network",
  local: "this machine",
};

/** One route into the gateway may open hundreds of rows. */
const ROWS_NAMED = 10;

const listed = (names: readonly string[]): string => names.join(" and ");

/** The entry, and the later hops, which a port or a wildcard does not tell. */
function placeOf({ entry, hops }: WayIn): string {
  return hops.length > 1 ? `${entry} (through ${hops.slice(1).join(", ")})` : entry;
}

function sensitiveRisks(row: WayIn): Risk[] {
  const { sensitive, endpoint, ports = [] } = row;
  if (sensitive) return [risk("sensitive_target", `The target ${targetText(row)} looks like ${sensitive.what}.`, row)];
  if (row.identified) return [];
  const single = [endpoint?.port, ...ports.map(({ low, high }) => (low === high ? low : undefined))];
  return single.flatMap((port) => {
    const usual = sensitivePort(port)?.what;
    return usual ? risk("sensitive_target", `Port ${port} is usually ${usual}.`, row) : [];
  });
}

function publicationRisks(row: WayIn): Risk[] {
  const { audience, protection, callers } = row;
  const target = row.targetUnknown ? "an unknown backend" : row.target;
  const opens =
    audience === "internet" ? `makes ${target} public` : `opens ${target} to ${callers ?? AUDIENCE_NAMES[audience]}`;
  const check = protection
    ? `behind ${protection}`
    : `with no ${row.targetUnknown ? "known access check" : "access check of its own"}`;
  const code = audience === "internet" ? "opens_public" : "opens_private";
  return [risk(code, `It ${opens} at ${placeOf(row)}, ${check}.`, row), ...sensitiveRisks(row)];
}

function openingRisks({ row, bypasses }: OpenedRow): Risk[] {
  if (row.audience === "local") return [];
  const skips = bypasses.map(
    (other) => `It takes requests from ${placeOf(other.row)}, and they skip the ${listed(other.checks)} of that route.`,
  );
  return [...publicationRisks(row), ...skips.map((text) => risk("protection_lost", text, row))];
}

function inheritanceText({ chain, row, before, lostChecks, widenedChecks, settings }: ChangedRow, heir: WayIn): string {
  const service = chain.routes.at(-1)?.settings?.service;
  const name = heir.hops.length > 1 ? heir.hops.at(-1) : heir.entry.replace(/^\w+:\/\//, "");
  const reach = `Requests for ${placeOf({ ...before, entry: row.entry })} then reach ${typeof service === "string" ? service : row.target} (${name})`;
  if (lostChecks.length > 0) return `${reach} with no ${lostChecks.join(" and no ")}, which widens access.`;
  if (widenedChecks.length > 0) return `${reach} with another ${listed(widenedChecks)}, which widens access.`;
  if (row.target !== before.target) return `${reach} instead of ${before.target}.`;
  return settings.length > 0 ? `${reach}, which differs in ${listed(settings)}.` : `${reach}.`;
}

function alterationRisks(alteration: ChangedRow): Risk[] {
  const { row, before, heir, lostChecks, widenedChecks, settings } = alteration;
  const widens = (how: string): Risk =>
    risk(
      "protection_lost",
      `It changes who can reach ${row.target} at ${placeOf(row)}: ${how}, which widens access.`,
      row,
    );
  const lost = lostChecks.length > 0 ? [widens(`it removes the ${listed(lostChecks)}`)] : [];
  if (row.audience === "local") return heir || !before.protection ? [] : lost;
  const moved = row.target !== before.target || (row.audience !== before.audience && before.audience !== "internet");
  if (heir) {
    const code = lostChecks.length + widenedChecks.length > 0 ? "protection_lost" : "redirects";
    const alike = !moved && code === "redirects" && settings.length === 0;
    return alike ? [] : [risk(code, inheritanceText(alteration, heir), row), ...(moved ? sensitiveRisks(row) : [])];
  }
  const altered = `It changes ${listed(settings)}, and so what callers reach at ${placeOf(row)}.`;
  return [
    ...(moved ? publicationRisks(row) : settings.length > 0 ? [risk("redirects", altered, row)] : []),
    ...lost,
    ...(widenedChecks.length > 0 ? [widens(`others pass the ${listed(widenedChecks)}`)] : []),
  ];
}

function blindCheck({ routes: [{ tellsClient, hops }] }: Chain, row: WayIn): Warning {
  const fix = tellsClient
    ? 'Give "allowFrom" again once this is applied.'
    : `${hops[0]} does not tell the client's address.`;
  return asWarning(
    `At ${placeOf(row)}, "allowFrom" does not see the real client, so it does not count as protection. ${fix}`,
  );
}

/** The risks of a difference in the map, the same for every system. */
export function risksOf({ opened, changed }: Differences): { risks: Risk[]; warnings: Warning[] } {
  const byRoute = new Map<SystemRoute, Risk[][]>();
  const warnings: Warning[] = [];
  for (const each of [...opened, ...changed]) {
    const risks = each.noRisk ? [] : "before" in each ? alterationRisks(each) : openingRisks(each);
    if (blindRoutes(each.chain).length > 0) warnings.push(blindCheck(each.chain, each.row));
    if (risks.length > 0) appendTo(byRoute, each.chain.routes[0], risks);
    else if ("before" in each && each.heir && each.row.audience !== "local")
      warnings.push({ ...risk("redirects", inheritanceText(each, each.heir), each.row), code: "redirects" });
  }
  const risks = [...byRoute].flatMap(([{ entry }, rows]) => {
    // A row with more than one sentence has a sensitive target or a lost check.
    const sorted = rows.toSorted((a, b) => Number(b.length > 1) - Number(a.length > 1));
    const worstOfRest = worstRisk(sorted.slice(ROWS_NAMED).flat());
    const rest = `It opens or changes ${rows.length - ROWS_NAMED} more ways in through ${entry}.`;
    return [...sorted.slice(0, ROWS_NAMED).flat(), ...(worstOfRest ? [risk(worstOfRest.code, rest)] : [])];
  });
  return { risks, warnings: warnings.slice(0, ROWS_NAMED) };
}
