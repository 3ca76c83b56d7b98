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
