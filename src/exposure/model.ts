export const AUDIENCES = ["internet", "tailnet", "overlay", "lan", "local"] as const;
export const SEVERITIES = ["high", "medium", "low"] as const;

export type Audience = (typeof AUDIENCES)[number];
export type Severity = (typeof SEVERITIES)[number];

/** One way in: entry → hops → target. */
export interface ExposureRow {
  system: string;
  audience: Audience;
  /** What a client connects to: "https://app.example.com/api". */
  entry: string;
  /** What the traffic passes on its way: "tunnel home", "gateway api.test". */
  hops: string[];
  /** Where it ends, after chains are followed: "localhost:3000". */
  target: string;
  /** What stands between the audience and the target, or "none". */
  protection: string;
  /** The change that made it, if netwright did. */
  changeId?: string;
  /** When its lease ends. */
  expiresAt?: string;
}

export interface Finding {
  severity: Severity;
  code: string;
  system: string;
  /** The entry of the row that it is about, if any. */
  entry?: string;
  message: string;
  fix: string;
}

/** A system that could not be asked. What it exposes is not known, and is not on the map. */
export interface UnknownSystem {
  system: string;
  reason: string;
}

/** A page of `exposure_map`. Findings, worst first, and unknown systems come with the first page. */
export interface ExposurePage {
  items: ExposureRow[];
  total: number;
  nextCursor?: string;
  findings?: Finding[];
  /** The true counts, since `findings` holds only as many as fit. */
  findingTotals?: Record<Severity, number>;
  unknown?: UnknownSystem[];
  mermaid?: string;
}
