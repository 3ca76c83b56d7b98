import type { NotAdopted } from "../host/discovery/discover.js";
import type { Route } from "../routes/route.js";
import type { MapRow } from "../routes/rows.js";
import type { Finding, Severity } from "../systems/exposure-source.js";

/** A finding as results show it. */
export type ShownFinding = Omit<Finding, "subject">;

/** One way in: entry → hops → target. */
export interface ExposureRow extends MapRow, Pick<Route, "firewall" | "firewallDetail"> {
  /** False when it is configured but not served now. */
  live?: boolean;
  /** With `probe:`, whether a request to it works. */
  health?: "up" | "down";
  /** The change that made it, if netwright did. */
  changeId?: string;
  /** When its lease ends. */
  expiresAt?: string;
}

/** A system that could not be asked. What it exposes is not known, and is not on the map. */
export interface UnknownSystem {
  system: string;
  reason: string;
}

export interface ExposureMap<F = ShownFinding> {
  rows: ExposureRow[];
  /** The worst first. */
  findings: F[];
  /** The true counts, since a page holds only as many findings as fit. */
  findingTotals: Record<Severity, number>;
  unknown: UnknownSystem[];
  /** Programs on this machine that the settings do not name, and whose routes are therefore missing. */
  notAdopted?: NotAdopted[];
  /** What the rows do not tell, such as that firewalls are not read. */
  notes?: string[];
}

/** A page of `exposure_map`. All but the rows comes with the first page. */
export interface ExposurePage extends Partial<Omit<ExposureMap, "rows">> {
  items: ExposureRow[];
  total: number;
  nextCursor?: string;
  mermaid?: string;
}

export interface HistoryEvent {
  ts: string;
  entry: string;
  event: "opened" | "closed" | "changed" | "down" | "up";
  detail?: string;
  changeId?: string;
}

/** How an entry has fared in a period, while it was open. */
export interface Uptime {
  entry: string;
  /** The share of the watched time in which it was up, from 0 to 1. Null when none was watched. */
  uptime: number | null;
  upMs: number;
  downMs: number;
  /** How long nothing probed it. */
  unknownMs: number;
}

/** A page of `exposure_history`, the newest event first. The uptime comes with the first page, the worst first. */
export interface HistoryPage {
  items: HistoryEvent[];
  total: number;
  nextCursor?: string;
  uptime?: Uptime[];
}
