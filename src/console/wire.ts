import type { Actor } from "../changes/context.js";
import type { ChangeDetail } from "../changes/journal/history.js";
import type { ShownExposure } from "../changes/plan/exposure-diff.js";
import type { ExposurePage, HistoryPage } from "../exposure/model.js";
import type { CaptureView } from "../systems/proxy/captured.js";
import type { LoggedRequest } from "../systems/proxy/request-log.js";
import type { ShareRow } from "../systems/proxy/shares/listing.js";
import type { Browser } from "./paired-browsers.js";

// What the server and the page agree on. Types only, since the page is bundled apart.

export type Pause = Pick<ChangeDetail, "changeId" | "ts" | "actor" | "expiresAt">;

export interface Overview {
  name: string;
  version: string;
  /** Who is signed in, if they were named. */
  person?: string;
  /** The mistake in the settings that stops every write. */
  problem?: string;
  /** The flag, token or setting that makes the console read-only. */
  readOnly?: string;
  approval: "agent" | "human";
  /** The ids of the changes that wait. */
  pending: string[];
  /** Those that wait again once an edit of the guard is taken back. */
  onHold: string[];
  /** The pauses that are in force, the newest first. */
  pauses: Pause[];
  /** Grows with every journal record, so the page knows when to read again. */
  journalSeq: number;
}

export interface ShownChange {
  summary: string;
  diff?: string;
  exposure?: ShownExposure;
  risks?: string[];
  warnings?: string[];
  /** The caller's own words. */
  reason?: string;
}

export interface PendingChange extends ShownChange {
  changeId: string;
  tool: string;
  actor: Actor;
  requestedAt: string;
  ttlMs?: number;
  /** Set when the ttl was a date. */
  endsAt?: string;
  /** How long it lasts, as a sentence. */
  lease: string;
}

export interface Outcome extends ShownChange {
  applied: boolean;
  changeId?: string;
  live?: boolean;
}

/** The entries that a pause leaves open. */
export interface LeftOpen {
  spared: { entry: string; reason: string }[];
  notClosed: { entry: string; reason: string }[];
}

export interface UndoPreview extends ShownChange {
  /** Sent back with the undo, which is refused if it would no longer do what was shown. */
  shown: string;
}

export interface JournalRow extends Pick<
  ChangeDetail,
  "changeId" | "ts" | "tool" | "status" | "summary" | "actor" | "approvedBy" | "expiresAt" | "undoneBy"
> {
  error?: string;
}

export interface LeaseRow {
  changeId: string;
  summary: string;
  expiresAt: string;
  /** The rows of the map that it holds open now. */
  open?: { entry: string; target: string }[];
  overdue?: boolean;
  reason?: string;
  /** A share always has an end, so it cannot be kept. */
  isShare?: boolean;
}

export interface ShownSecret {
  reference: string;
  value: unknown;
  /** Set when the object that it was made for no longer has it, or cannot be read. */
  caveat?: "replaced" | "removed" | "unchecked";
}

/** Milliseconds for which an entry was open. `unknown` is when nothing probed it. */
export type Times = Record<"up" | "down" | "unknown", number>;

/** A period in equal parts, with each entry's times in each. */
export interface Strip {
  from: number;
  partMs: number;
  entries: [entry: string, parts: Times[]][];
}

export interface Health {
  /** Whether the settings have both `probe` and `watch`. */
  isWatched: boolean;
  day: Strip;
  week: Strip;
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
  /** Without `page` when it is the one that the browser has. */
  "live-map": { digest: string; readAt: string; page?: ExposurePage };
  "past-map": ExposurePage;
  health: Health;
  history: HistoryPage;
  browsers: { items: Browser[]; own: string };
  approvals: Listed<PendingChange>;
  leases: Listed<LeaseRow>;
  shares: Listed<ShareRow>;
  journal: Listed<JournalRow>;
  change: ChangeDetail;
  requests: Listed<LoggedRequest>;
  capture: Listed<CaptureView>;
}

/** The answer to `POST /console/api/NAME`. */
export interface Actions {
  pair: { session: string };
  unpair: object;
  remember: object;
  approve: Outcome;
  reject: object;
  "preview-undo": UndoPreview;
  undo: Outcome;
  "extend-lease": Outcome;
  "keep-lease": Outcome;
  "end-lease": Outcome;
  /** The secrets that a change made. On the server each value is a `Revealed`. */
  "show-secrets": { items: ShownSecret[] };
  /** On the server the link is a `Revealed`. */
  "show-link": { link: unknown };
  "add-guest": Outcome;
  "remove-guest": Outcome;
  "preview-pause": ShownChange & LeftOpen;
  pause: Outcome & LeftOpen;
  replay: Outcome & { id?: string; status: number };
}

export interface ErrorReply {
  error: { message: string; hint?: string; diff?: string };
}
