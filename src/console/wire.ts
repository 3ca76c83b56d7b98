import type { Actor } from "../changes/context.js";
import type { ChangeDetail } from "../changes/journal/history.js";
import type { ShownExposure } from "../changes/plan/exposure-diff.js";
import type { ExposurePage } from "../exposure/model.js";
import type { CaptureView } from "../systems/proxy/captured.js";
import type { LoggedRequest } from "../systems/proxy/request-log.js";

// What the server and the page agree on. Types only, since the page is bundled apart.

export interface Overview {
  name: string;
  version: string;
  /** The flag, token or setting that makes the console read-only. */
  readOnly?: string;
  approval: "agent" | "human";
  /** The ids of the changes that wait. */
  pending: string[];
  /** Grows with every journal record, so the page knows when to read again. */
  journalSeq: number;
}

export interface ShownChange {
  summary: string;
  diff?: string;
  exposure?: ShownExposure;
  risks?: string[];
  warnings?: string[];
}

export interface PendingChange extends ShownChange {
  changeId: string;
  tool: string;
  actor: Actor;
  requestedAt: string;
  ttlMs?: number;
  /** Set when the ttl was a date. */
  endsAt?: string;
}

export interface Outcome extends ShownChange {
  applied: boolean;
  changeId?: string;
  live?: boolean;
}

export interface UndoPreview extends ShownChange {
  /** Sent back with the undo, which is refused if it would no longer do what was shown. */
  shown: string;
}

export interface JournalRow extends Pick<
  ChangeDetail,
  "changeId" | "ts" | "tool" | "status" | "summary" | "actor" | "expiresAt" | "undoneBy"
> {
  error?: string;
}

export interface LeaseRow {
  changeId: string;
  summary: string;
  expiresAt: string;
  overdue?: boolean;
  reason?: string;
}

export interface Listed<Row> {
  items: Row[];
  total: number;
  nextCursor?: string;
}

/** The answer to `GET /console/api/NAME`. */
export interface Reads {
  overview: Overview;
  exposure: ExposurePage;
  approvals: Listed<PendingChange>;
  leases: Listed<LeaseRow>;
  journal: Listed<JournalRow>;
  change: ChangeDetail;
  requests: Listed<LoggedRequest>;
  capture: Listed<CaptureView>;
}

/** The answer to `POST /console/api/NAME`. */
export interface Actions {
  pair: { session: string };
  unpair: object;
  approve: Outcome;
  reject: object;
  "preview-undo": UndoPreview;
  undo: Outcome;
  "extend-lease": Outcome;
  "keep-lease": Outcome;
  /** The secrets that a change made. On the server each value is a `Revealed`. */
  "show-secrets": { items: { reference: string; value: unknown }[] };
  replay: Outcome & { id?: string; status: number };
}

export interface ErrorReply {
  error: { message: string; hint?: string; diff?: string };
}
