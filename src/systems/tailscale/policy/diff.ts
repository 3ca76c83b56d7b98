import { sameData } from "../../../formats/data.js";
import { allowsEverything } from "./advice.js";
import { Cohorts } from "./cohorts.js";
import { type Excess, compareAccess } from "./compare.js";
import { type CompiledPolicy, compileBoth } from "./compile.js";
import { adminWarnings, callerWarnings } from "./lockout.js";
import type { Side, Sides } from "./members.js";
import { Namer } from "./naming.js";
import { gainedPermissions } from "./permissions.js";
import { rangesOf } from "./ranges.js";
import { servedOnlyIn } from "./routes.js";
import { isSynced } from "./selector.js";
import { SETTINGS } from "./settings.js";
import { shorten } from "./shorten.js";
import type { AccessChange, AccessChanges, AccessDiff, AccessState, CallerPath } from "./types.js";

/** For each of the two lists, so that a plan has room for both and for its other parts. */
const LIST_BYTES = 7000;
const LONGEST_SENTENCE = 120;

function present(excess: Excess, policy: CompiledPolicy, cohorts: Cohorts, side: Side, limit: number): AccessChanges {
  const namer = new Namer(cohorts, side, policy);
  // The largest group of every rule comes first, so that one sweeping rule cannot hide the others.
  const seen = new Map<unknown, number>();
  const ranked = excess.groups
    .toSorted((a, b) => b.pairs - a.pairs)
    .map((group) => {
      const turn = seen.get(group.origin) ?? 0;
      seen.set(group.origin, turn + 1);
      return { group, turn };
    })
    .toSorted((a, b) => a.turn - b.turn);
  const items: AccessChange[] = [];
  for (const { group } of ranked.slice(0, limit)) {
    const { rule } = group.origin;
    const src = namer.name(rangesOf(group.src.map(({ index }) => [index, index + 1])), rule.src);
    const item: AccessChange = {
      kind: group.kind,
      src,
      dst: group.dst ? namer.name(group.dst, rule.dst) : { names: ["their own devices"], devices: src.devices },
      access: shorten(group.origin.describe(group.rights, group.witness)),
      ...policy.cite(rule),
      ...(group.note && { note: shorten(group.note) }),
    };
    if (Buffer.byteLength(JSON.stringify([...items, item])) > LIST_BYTES) break;
    items.push(item);
  }
  return { items, total: excess.groups.length, pairs: excess.pairs };
}

/** New grants whose routers do not serve all of their destinations yet: the access comes with the route. */
function waitingGrants([before, after]: Sides<CompiledPolicy>): string[] {
  return after.network
    .filter(({ via, at }) => via?.unrouted.length && !before.network.some((old) => sameData(old.at.value, at.value)))
    .map((rule) => after.cite(rule).rule);
}

/** What a diff cannot vouch for: rules that are not understood, and unknown sections that change. */
function unclearParts(sides: Sides<CompiledPolicy>): string[] {
  const rules = sides.flatMap((side, index) =>
    side.unclearRules.map((rule) => `${side.cite(rule).rule} of the ${index === 0 ? "old" : "new"} policy`),
  );
  const [old, next] = sides.map(({ root }) => new Map(root.unknownKeys.map(({ text, at }) => [text, at.value])));
  const sections = [...(old?.keys() ?? []), ...(next?.keys() ?? [])]
    .filter((key) => !sameData(old?.get(key), next?.get(key)))
    .map((key) => `the section "${key}"`);
  return [...new Set([...rules, ...sections])];
}

function notesOn(sides: Sides<CompiledPolicy>, waiting: readonly string[], unclear: readonly string[]): string[] {
  const [before, after] = sides;
  const synced = new Set(
    sides.flatMap(({ scope }) =>
      scope.uses.filter(({ selector }) => isSynced(selector, scope)).map((use) => use.selector.text),
    ),
  );
  const usesRoles = sides.some(({ scope }) => scope.uses.some(({ selector }) => selector.kind === "role"));
  const lacksRoles = after.directory.devices.some(({ user }) => user && !after.directory.users.get(user)?.role);
  const others = (["tagOwners", ...SETTINGS] as const).filter(
    (key) => !sameData(before.section(key).value, after.section(key).value),
  );
  return [
    after.report.errors.length > 0 &&
      `The new policy has errors by the rules of ${after.directory.dialect.name}; tailscale_acl_lint lists them.`,
    unclear.length > 0 && `Not understood, so not wholly compared: ${unclear.join(", ")}.`,
    waiting.length > 0 && `More access follows once the routers named in "via" serve it: ${waiting.join(", ")}.`,
    synced.size > 0 &&
      `The members of synced groups are unknown, so each group counts as one party: ${[...synced].join(", ")}.`,
    usesRoles && lacksRoles && "The roles of some users are unknown; they count as plain members.",
    others.length > 0 && `These sections changed too, and were checked only for new permissions: ${others.join(", ")}.`,
  ]
    .filter((note) => note !== false)
    .map((note) => shorten(note));
}

function summarizePairs(gained: number, lost: number): string {
  const count = (pairs: number): string =>
    `${pairs.toLocaleString("en")} source-destination pair${pairs === 1 ? "" : "s"}`;
  if (gained === 0 && lost === 0) return "Nobody gains or loses access.";
  if (lost === 0) return `Access is gained for ${count(gained)}; none is lost.`;
  if (gained === 0) return `Access is lost for ${count(lost)}; none is gained.`;
  return `Access is gained for ${count(gained)} and lost for ${lost.toLocaleString("en")}.`;
}

function listed(label: string, [first, ...more]: readonly string[]): string {
  return first === undefined ? "" : `${label}: ${shorten(first)}${more.length > 0 ? `, and ${more.length} more` : ""}.`;
}

function allowAllChange(sides: Sides<CompiledPolicy>): AccessDiff["allowAll"] {
  const [was, is] = sides.map(({ network }) => network.some(allowsEverything));
  if (was === is) return undefined;
  return was ? "ends" : "begins";
}

function diffOf(sides: Sides<CompiledPolicy>, limit = 20): AccessDiff {
  const [before, after] = sides;
  const cohorts = new Cohorts(sides);
  const [lost, gained] = compareAccess(sides, cohorts);
  const waiting = waitingGrants(sides);
  const unclear = unclearParts(sides);
  const notes = notesOn(sides, waiting, unclear);
  const permitted = gainedPermissions(sides);
  const approved = servedOnlyIn(after.directory, before.directory);
  const withdrawn = servedOnlyIn(before.directory, after.directory);
  const allowAll = allowAllChange(sides);
  const incomplete = unclear.length > 0 || after.report.errors.length > 0;
  const few = (sentences: readonly string[]): string[] =>
    sentences.slice(0, limit).map((sentence) => shorten(sentence, LONGEST_SENTENCE));
  const isUnchanged = gained.pairs + lost.pairs === 0;
  const summary = [
    isUnchanged && (permitted.length > 0 || unclear.length > 0) ? "" : summarizePairs(gained.pairs, lost.pairs),
    listed("Newly permitted", permitted),
    listed("Routes approved", approved),
    listed("Routes withdrawn", withdrawn),
    unclear.length > 0 ? "Part of the policy is not understood, so more access may change than is shown." : "",
  ];
  return {
    summary: summary.filter(Boolean).join(" "),
    widens: gained.pairs > 0 || waiting.length > 0 || permitted.length > 0 || approved.length > 0,
    gained: present(gained, after, cohorts, 1, limit),
    lost: present(lost, before, cohorts, 0, limit),
    ...(permitted.length > 0 && { permissions: { items: few(permitted), total: permitted.length } }),
    ...(approved.length + withdrawn.length > 0 && { routes: { approved: few(approved), withdrawn: few(withdrawn) } }),
    ...(allowAll && { allowAll }),
    ...(incomplete && { incomplete }),
    ...(notes.length > 0 && { notes }),
  };
}

/** Who gains and who loses network, SSH and app access. Each list holds at most `limit` groups and 7,000 bytes. */
export function diffAccess(before: AccessState, after: AccessState, { limit }: { limit?: number } = {}): AccessDiff {
  return diffOf(compileBoth(before, after), limit);
}

/** `diffAccess` and `lockoutWarnings` together, reading each side once. */
export function judgeChange(
  before: AccessState,
  after: AccessState,
  { limit, caller }: { limit?: number; caller?: CallerPath },
): { diff: AccessDiff; lockouts: string[]; cutsCaller: string | undefined } {
  const sides = compileBoth(before, after);
  const own = caller ? callerWarnings(sides, caller) : [];
  return { diff: diffOf(sides, limit), lockouts: [...own, ...adminWarnings(sides)], cutsCaller: own[0] };
}
