// Writes the history. A write adds the rows of its exposure diff, and a round of `watch` adds whatever else differs
// from the rows that are known, and each entry's health.

import type { ExposureDiff } from "../../changes/plan/exposure-diff.js";
import { canonicalJson } from "../../formats/data.js";
import { digestOf } from "../../formats/digest.js";
import { appendTo, cached } from "../../formats/maps.js";
import type { Instance } from "../../instance/instance.js";
import { hostNameOf } from "../../routes/match.js";
import { mapRow, type PlannedRow, plannedRowOf, portsOf, withoutPort } from "../../routes/rows.js";
import type { ProbedRow } from "../probe/round.js";
import { appendLines, type NewLine } from "./log.js";
import type { PastRow, State } from "./state.js";

/** So many probes in a row must fail before an entry counts as down. */
const FAILURES_FOR_DOWN = 2;

/** A planned row may lack the port that its entry has once it runs, so the key leaves such a port out. */
function keyOf({ system, entry, entryPortVaries }: Pick<PlannedRow, "system" | "entry" | "entryPortVaries">): string {
  return `${system} ${entryPortVaries ? withoutPort(entry) : entry}`;
}

function pastRowOf(row: PlannedRow, changeId?: string): PastRow {
  const objects = row.objects.length > 0 ? digestOf(canonicalJson(row.objects), 12) : undefined;
  return { ...mapRow.parse(row), ports: portsOf(row), objects, changeId };
}

/** It has a part that only the running server tells, such as a port that the server chooses. */
const isProvisional = ({ entry }: { entry: string }): boolean => entry.includes("<");

const rowText = ({ target, audience, protection }: PastRow): string =>
  `${target} (${audience}, ${protection === "none" ? "no protection" : protection})`;

const textsOf = (rows: readonly PastRow[]): string[] => [...new Set(rows.map(rowText))].toSorted();

function listed(rows: readonly PastRow[]): string {
  const texts = textsOf(rows);
  return texts.slice(0, 3).join(", ") + (texts.length > 3 ? ` and ${texts.length - 3} more` : "");
}

const areAlike = (a: readonly PastRow[], b: readonly PastRow[]): boolean => textsOf(a).join() === textsOf(b).join();

function lineFor(key: string, before: readonly PastRow[], rows: PastRow[]): NewLine {
  const { entry } = rows[0] ?? before[0] ?? {};
  if (before.length === 0) return { key, entry, rows, event: "opened", detail: `It leads to ${listed(rows)}.` };
  if (rows.length === 0) return { key, entry, rows, event: "closed", detail: `It led to ${listed(before)}.` };
  const detail = areAlike(before, rows)
    ? "Its settings changed."
    : `It leads to ${listed(rows)}, and led to ${listed(before)}.`;
  return { key, entry, rows, event: "changed", detail };
}

/** The keys under which the history knows a planned row. */
function keysFor({ entries }: State, row: PlannedRow): string[] {
  const { objects } = pastRowOf(row);
  const isIt = (own: PastRow): boolean => own.objects === objects && own.system === row.system;
  const found = isProvisional(row) ? Object.keys(entries).filter((key) => entries[key]?.rows.some(isIt)) : [];
  return found.length > 0 ? found : [keyOf(row)];
}

/** Safe to repeat for one change. */
export async function recordWrite(instance: Instance, changeId: string, diff: ExposureDiff): Promise<void> {
  const gone = [...diff.closed, ...diff.changed.map(({ before }) => before)];
  const come = [...diff.opened, ...diff.changed];
  if (gone.length + come.length === 0) return;
  await appendLines(instance, (state, add) => {
    const touched = new Map<string, { before: PastRow[]; rows: PastRow[] }>();
    const at = (key: string) =>
      cached(touched, key, () => ({
        before: [...(state.entries[key]?.rows ?? [])],
        rows: state.entries[key]?.rows ?? [],
      }));
    for (const row of gone) {
      const past = pastRowOf(row);
      for (const key of keysFor(state, row)) {
        // A row from before the history began is closed or changed all the same.
        if (!state.entries[key]) at(key).before.push(past);
        at(key).rows = at(key).rows.filter(({ target, objects }) => target !== past.target || objects !== past.objects);
      }
    }
    for (const row of come) {
      for (const key of keysFor(state, row)) {
        const past = { ...pastRowOf(row, changeId), entry: at(key).before[0]?.entry ?? row.entry };
        at(key).rows = [
          ...at(key).rows.filter(({ target, objects }) => target !== past.target || objects !== past.objects),
          past,
        ];
      }
    }
    for (const [key, { before, rows }] of touched) {
      const isRecorded = before.some((row) => row.changeId === changeId);
      if (!isRecorded && before.length + rows.length > 0) add({ ...lineFor(key, before, rows), changeId });
    }
  });
}

export interface Round {
  rows: readonly ProbedRow[];
  /** The systems that could not be read. What they had may well be there still. */
  unread: ReadonlySet<string>;
  /** False when a write was under way, so that the rows may be half of it. */
  isSettled: boolean;
  startedAt: number;
  intervalMs: number;
}

/** An entry that has gone down, or has come back. */
export interface Turn {
  entry: string;
  event: "down" | "up";
  detail?: string;
  at: number;
}

function recordRows(state: State, add: (line: NewLine) => void, seen: Map<string, ProbedRow[]>, round: Round): void {
  const provisional = Object.entries(state.entries).filter(([, own]) => isProvisional(own) && own.rows.length > 0);
  for (const [key, own] of seen) {
    const known = state.entries[key]?.rows ?? [];
    const fresh = own.map((row) => pastRowOf(plannedRowOf(row)));
    const isSame = (a: PastRow) => (b: PastRow) => a.objects === b.objects && a.target === b.target;
    const [oldKey, old] =
      provisional.find(([other, { rows }]) => !seen.has(other) && fresh.some((row) => rows.some(isSame(row)))) ?? [];
    const before = known.length > 0 ? known : (old?.rows ?? []);
    const rows = fresh.map((row) => ({ ...row, changeId: before.find(isSame(row))?.changeId }));
    const entry = rows[0]?.entry;
    if (oldKey !== undefined && known.length === 0) add({ key: oldKey, rows: [] });
    if (!areAlike(before, rows)) add(lineFor(key, before, rows));
    else if (known[0]?.entry !== entry) add({ key, entry, rows });
  }
  for (const [key, { rows }] of Object.entries(state.entries)) {
    if (rows[0] && !seen.has(key) && !round.unread.has(rows[0].system)) add(lineFor(key, rows, []));
  }
}

/** An entry that passes bytes to a router has a row for each site behind it. Those for its own name speak for it. */
function healthOf(rows: readonly ProbedRow[]): ProbedRow | undefined {
  const probed = rows.filter(({ health }) => health);
  const own = probed.filter(({ probe }) => probe?.plan.http && hostNameOf(probe.plan.http.host) === probe.plan.host);
  const deciding = own.length > 0 ? own : probed;
  return deciding.find(({ health }) => health === "up") ?? deciding[0];
}

/** Records one round of `watch`, and returns the entries whose health has turned. */
export async function recordRound(instance: Instance, round: Round): Promise<Turn[]> {
  const seen = new Map<string, ProbedRow[]>();
  for (const row of round.rows) appendTo(seen, keyOf(row), row);
  const turns: Turn[] = [];
  await appendLines(instance, (state, add) => {
    if (round.startedAt - (state.watchedAt ?? -Infinity) > 1.5 * round.intervalMs + 1000) add({ watch: "gap" });
    add({ watch: "round" });
    if (round.isSettled) recordRows(state, add, seen, round);
    for (const [key, known] of Object.entries(state.entries)) {
      const { health = "unknown", cause } = healthOf(seen.get(key) ?? []) ?? {};
      const counts = { up: 0, down: Math.min(known.failures + 1, FAILURES_FOR_DOWN), unknown: known.failures };
      const failures = counts[health];
      if (known.rows.length === 0 || (health === known.health && failures === known.failures)) continue;
      const [wasDown, isDown] = [known.failures === FAILURES_FOR_DOWN, failures === FAILURES_FOR_DOWN];
      const event = wasDown === isDown ? undefined : isDown ? "down" : "up";
      add({ key, health, failures, event, ...(event && { entry: known.entry, detail: cause }) });
      if (event) turns.push({ entry: known.entry, event, detail: cause, at: state.at });
    }
  });
  return turns;
}
