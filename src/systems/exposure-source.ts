import type { Context } from "../changes/context.js";
import type { Endpoint } from "../formats/address.js";
import type { Route, SystemRoute } from "../routes/route.js";
import type { Arrival, Hop, Leg } from "./trace-source.js";

export const SEVERITIES = ["high", "medium", "low"] as const;
/** Within one severity, findings rank in this order. */
export const FINDING_CODES = [
  "lease_overdue",
  "open_database",
  "open_admin",
  "firewall_bypass",
  "not_protected",
  "rule_broken",
  "login_bypass",
  "not_in_effect",
  "dead_backend",
  "backend_error",
  "allow_all",
  "expiry",
  "drift",
] as const;

export type Severity = (typeof SEVERITIES)[number];

export interface Finding {
  severity: Severity;
  code: (typeof FINDING_CODES)[number];
  system: string;
  /** The entry of the row that it is about, if any. */
  entry?: string;
  /** That row's target, when the entry has several. */
  target?: string;
  /**
   * Data that tells it from other findings with the same code, entry and target, such as a key's id. Findings that
   * agree in all of these are one, and the keeper announces a finding again when this changes. It is never shown.
   */
  subject: unknown;
  message: string;
  fix: string;
}

export interface ExposureList {
  exposures: Route[];
  findings?: Finding[];
  /** Why a part of the system could not be read. */
  unknown?: string[];
  /** What a reader must know of these rows. */
  notes?: string[];
}

export interface ExposureSource {
  listExposures(context: Context): Promise<ExposureList>;
  /** Undefined when the URL does not come in through this system. */
  trace(context: Context, url: URL): Promise<Leg | undefined>;
  /** For a system that `receives`: the way on from one of its ports. */
  through?(context: Context, arrival: Arrival): Promise<Leg | undefined>;
}

/** Tells which program or container answers at a target on this machine, without connecting to it. */
export interface TargetInspector {
  /** The same rows, with the program, the container and what is sensitive filled in. */
  identify<Row extends Pick<Route, "entry" | "target"> & Partial<Route>>(rows: readonly Row[]): Promise<Row[]>;
  /** Why the route may not reach the target that it names. */
  warningFor(route: SystemRoute): string | undefined;
  /** The hop of a trace that says the same of a request. */
  connectorHop(arrival: Arrival): Promise<Hop | undefined>;
  /** Warnings about the proxies on this machine that lead to these targets too, which a change moves away from. */
  leftBehind(targets: readonly Endpoint[]): Promise<string[]>;
  /** Set when the containers could not be listed. */
  unread?: { source: string; reason: string };
}

type Expiring = { id: string; what: string; end: string | undefined; fix: string };

const DAY_MS = 86_400_000;

/** A finding for something that ends within 30 days, or has ended. `id` tells it from the system's other things. */
export function expiryFinding(system: string, { id, what, end, fix }: Expiring): Finding[] {
  const time = Date.parse(end ?? "");
  const days = (time - Date.now()) / DAY_MS;
  if (!(days <= 30)) return [];
  const message = `${what} ${days < 0 ? "expired" : "expires"} on ${new Date(time).toISOString().slice(0, 10)}.`;
  return [
    { severity: days <= 7 ? "medium" : "low", code: "expiry", system, subject: [id, time, days < 0], message, fix },
  ];
}
