import { z } from "zod";
import { randomHex } from "../formats/digest.js";
import { maskSecrets } from "../secrets/mask.js";
import { MASK, scrubbedJson } from "../secrets/scrub.js";
import { actor } from "./context.js";
import type { JournalEntry } from "./journal/journal.js";
import { leaseTerms } from "./leases/store.js";
import { timelineChange } from "./leases/timeline.js";
import { clip } from "./plan/diff.js";
import { exposureDiff, showExposure, openRow } from "./plan/exposure-diff.js";
import { storedRisk, storedWarning, textsOf } from "./risk.js";
import { storedStep } from "./step.js";

/** A planned change as plain data: any process can apply it, after an approval or a crash. */
export const proposal = z.object({
  changeId: z.string(),
  tool: z.string(),
  /** The tools whose permission it takes: those inside a batch, or behind an undo. */
  tools: z.array(z.string()),
  /** Masked. */
  args: z.unknown(),
  actor,
  summary: z.string(),
  steps: z.array(storedStep.extend({ irreversible: z.string().optional() })),
  diff: z.string(),
  risks: z.array(storedRisk),
  warnings: z.array(storedWarning),
  details: z.record(z.string(), z.unknown()),
  exposure: exposureDiff.optional(),
  /** Why it needs a person whatever `guard.approval` says: it could break a rule that cannot be checked. */
  uncheckedRule: z.string().optional(),
  ttlMs: z.number().optional(),
  /** Set when the ttl was a date. Otherwise it counts from when the change is applied. */
  endsAt: z.string().optional(),
  /** Set when `guard.revertUnlessKept` gave it its ttl: the connection that it may cut. */
  cutConnection: z.string().optional(),
  /** The objects that one of its writes renames or moves, by their keys. */
  moves: z.array(z.object({ from: z.string(), to: z.string() })).optional(),
  /** By its planned key, the key of each object whose id the system has chosen. */
  chosenKeys: z.record(z.string(), z.string()).optional(),
  /** The keys of the objects that are undone together or not at all. */
  together: z.array(z.array(z.string())).optional(),
  /** Its undo leaves an object that has changed since, and undoes the others. By default only a batch's does. */
  byObject: z.boolean().optional(),
  /** For an undo, a keep and the end of a lease: what it makes of the timelines of its objects. */
  timelines: z.array(timelineChange).optional(),
  /** The leases that it brings back. */
  revives: z.array(leaseTerms).optional(),
  /** The lease that it ends, on time or early. */
  endsLease: z.string().optional(),
  /** It is never rolled back, since that would open again what it has closed. What is written stays. */
  closing: z.boolean().optional(),
  /** A system that can cut the open connections of what it closes is to do so. */
  cutConnections: z.boolean().optional(),
  /** The rows that it closes although they broke a rule already. Undoing it may bring them back. */
  excusedRows: z.array(z.string()).optional(),
  /** The `excusedRows` of the change that it undoes. */
  mayReopen: z.array(z.string()).optional(),
  /** Each row that it opens or changes, now or when some lease ends, with how long that row stays open. */
  openRows: z.array(openRow).optional(),
  /** The locks that it needs besides those of its steps. */
  locks: z.array(z.string()).optional(),
  undoes: z.string().optional(),
  /** When it undoes several changes: those after the one in `undoes`. */
  alsoUndoes: z.array(z.string()).optional(),
  /** The positions of the steps whose write cannot be undone. */
  finalSteps: z.array(z.int()).optional(),
  /** Why the caller wants it, in their own words. Nothing is decided by it. */
  reason: z.string().optional(),
  approvedBy: actor.optional(),
});

export type Proposal = z.output<typeof proposal>;

export type Undoing = Pick<Proposal, "undoes" | "alsoUndoes">;

export function undoneBy({ undoes, alsoUndoes = [] }: Undoing): string[] {
  return undoes === undefined ? [] : [undoes, ...alsoUndoes];
}

/** The name that the end of a lease has in the journal, in place of a tool's. */
export const LEASE_END = "lease_expiry";

/** The kind of a lease itself. */
export const LEASE_KIND = "core.lease";

/** Whether it may let in anyone who is kept out now. */
export function opensAnything({ steps, exposure }: Proposal): boolean {
  return exposure ? exposure.opened.length + exposure.changed.length > 0 : steps.some(({ after }) => after !== null);
}

export function newChangeId(): string {
  return `c${randomHex(6)}`;
}

/** Signs of text with keys and values of its own: a file to import, JSON in a string, a query. */
const STRUCTURED = /[\n=]|["']\s*:|:\s/;

/** Arguments as the journal keeps them. Long or structured text may hold anything, and is left out. */
export function argsForJournal(args: unknown): unknown {
  const text = JSON.stringify(maskSecrets(args ?? {}), (key, value: unknown) => {
    if (typeof value !== "string") return value;
    // Webhooks and log collectors put their credential in the URL's path.
    if (/url$/i.test(key)) return value.replace(/(?<=^\w+:\/\/[^/?#]{1,300}[/?#]).+/s, MASK).slice(0, 300);
    return value.length > 300 || key === "text" || STRUCTURED.test(value) ? `(${value.length} characters)` : value;
  });
  return text.length > 4000 ? `(${text.length} characters)` : JSON.parse(scrubbedJson(JSON.parse(text)));
}

export function entryFor(change: Proposal, status: JournalEntry["status"]): JournalEntry {
  const { changeId, tool, summary, args, undoes, approvedBy, risks } = change;
  return {
    changeId,
    status,
    tool,
    summary,
    actor: change.actor,
    args,
    diff: status === "started" ? undefined : clip(change.diff, 256 * 1024),
    exposure: status === "started" ? undefined : showExposure(change.exposure),
    risks: risks.length > 0 ? textsOf(risks) : undefined,
    undoes,
    reason: change.reason,
    approvedBy,
  };
}
