import type { Context } from "../changes/context.js";
import type { AUDIENCES } from "../changes/guard/rules.js";
import type { Endpoint } from "../formats/address.js";
import type { Routing } from "./route-source.js";

export { AUDIENCES, MAP_SYSTEMS } from "../changes/guard/rules.js";
export const SEVERITIES = ["high", "medium", "low"] as const;
/** Within one severity, findings rank in this order. */
export const FINDING_CODES = [
  "lease_overdue",
  "open_database",
  "open_admin",
  "rule_broken",
  "not_in_effect",
  "dead_backend",
  "allow_all",
  "expiry",
  "drift",
] as const;

export type Audience = (typeof AUDIENCES)[number];
export type Severity = (typeof SEVERITIES)[number];

export interface Finding {
  severity: Severity;
  code: (typeof FINDING_CODES)[number];
  system: string;
  /** The entry of the row that it is about, if any. */
  entry?: string;
  /** That row's target, when the entry has several. */
  target?: string;
  message: string;
  fix: string;
}

/** A way in, as far as one system sees it. */
export interface Exposure extends Routing {
  entry: string;
  /** Set when this machine makes the connection, over TCP. Only these are probed and followed. */
  endpoint?: Endpoint;
  /** The Host that the target gets, `*` standing for any text. Without it, the caller chooses. */
  host?: string;
  /** The prefix of the paths that pass. */
  path?: string;
  audience: Audience;
  hops: string[];
  target: string;
  /** The target's ports, when it has no `endpoint`, and the container's own port behind a published one. */
  ports?: { low: number; high: number }[];
  /** What the target is, when its port does not tell: "an open proxy". */
  sensitive?: string;
  /** What listens at a target on this machine; "unknown" when this user cannot see it. */
  program?: string;
  /** The container that the target stands for, and its image. */
  container?: string;
  image?: string;
  /** Why the target is not known: a rule on the way cannot be evaluated. */
  targetUnknown?: string;
  protection?: string;
  /** It has no known protection, and the system could not tell whether it has one. It counts as having none. */
  protectionUnknown?: boolean;
  /** False when it is configured but known not to be served now. It is mapped all the same: a restart opens it. */
  live?: boolean;
  /** Its object on the write path. */
  object?: { kind: string; ref: unknown };
}

/** As a row of the map has it. */
export function protectionText({ protection, protectionUnknown }: Exposure): string {
  return protection ?? (protectionUnknown ? "unknown" : "none");
}

export interface ExposureList {
  exposures: Exposure[];
  findings?: Finding[];
  /** Why a part of the system could not be read. */
  unknown?: string[];
  /** What a reader must know of these rows. */
  notes?: string[];
}

export interface Hop extends Pick<Exposure, "program" | "container" | "image"> {
  hop: "rule" | "dns" | "connector" | "proxy" | "gateway" | "route" | "device" | "service" | "backend";
  system: string;
  status: "ok" | "broken" | "unknown";
  detail: string;
  /** Every broken hop has one. */
  fix?: string;
}

/** How a connector opens its connection to a backend. */
export interface Handshake {
  /** False for plain HTTP. */
  tls: boolean;
  /** What to do when the backend speaks the other one. */
  fix: string;
  /** The name that it asks for, and that the certificate must have. By default the backend's host. */
  serverName?: string;
  /** Left out when it accepts any certificate. `ownIssuer` matches a CA that is built into the connector. */
  verify?: { caFile?: string; ownIssuer?: RegExp; fix: string };
}

export interface Backend extends Endpoint {
  /** In place of the leg's own. */
  handshake?: Handshake;
}

/** The part of a request's way that lies in one system. */
export interface Leg {
  hops: Hop[];
  /** Where it hands the request on, if this machine connects there over TCP. One of the endpoints is enough. */
  next?: {
    endpoints: Backend[];
    host: string;
    path: string;
    tls?: boolean;
    /** Left out when bytes are passed on as they come. */
    handshake?: Handshake;
  };
  /** What lies before its first hop, and so outside the trace. It is added to the summary. */
  note?: string;
  logs?: string[];
  /** Only a catch-all took the URL, so a system that names it comes first. */
  fallback?: boolean;
}

/** A request as it reaches a port of this machine. */
export interface Arrival extends Omit<NonNullable<Leg["next"]>, "endpoints"> {
  endpoint: Endpoint;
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
  identify<Row extends Pick<Exposure, "entry" | "target"> & Partial<Exposure>>(rows: readonly Row[]): Promise<Row[]>;
  /** Why the route may not reach the target that it names. */
  warningFor(route: Exposure & { system: string }): string | undefined;
  hasContainers: boolean;
  /** Set when the containers could not be listed. */
  unread?: { source: string; reason: string };
}

const DAY_MS = 86_400_000;

/** A finding for something that ends within 30 days, or has ended. */
export function expiryFinding(system: string, what: string, end: string | undefined, fix: string): Finding[] {
  const time = Date.parse(end ?? "");
  const days = (time - Date.now()) / DAY_MS;
  if (!(days <= 30)) return [];
  const message = `${what} ${days < 0 ? "expired" : "expires"} on ${new Date(time).toISOString().slice(0, 10)}.`;
  return [{ severity: days <= 7 ? "medium" : "low", code: "expiry", system, message, fix }];
}

/** The port that a client would connect to. */
export function portOf(url: URL): number {
  return Number(url.port) || (/^(https|wss):$/.test(url.protocol) ? 443 : 80);
}
