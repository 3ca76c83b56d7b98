// The one model of a route. Every system translates its own configuration into `Route`s, and the exposure map, the
// exposure diff, the trace and the owner's rules work on these. A route says who can call (audience), where they call
// (entry), which of those requests it takes (match), and where it sends them (target).
//
// The fields that hold no secret are a schema, `routeFields`. Whatever is stored or shown is picked from it: see
// rows.ts. The other fields exist only in memory.

import { z } from "zod";
import { AUDIENCES } from "./audience.js";
import type { ClientSource } from "./client-source.js";
import { portRange } from "./ports.js";
import { SENSITIVE_CLASSES } from "./sensitive.js";

const text = z.string().optional();
const flag = z.boolean().optional();

const matchFields = z.object({
  /** Routes with the same router compete for requests: "gateway", "frp http". */
  router: z.string(),
  /**
   * How the router chooses. `order`: the first that fits, as listed. `closest`: the most exact host that has a
   * fitting route, then the longest path. `host`: the most exact host alone, even if none of its paths fits.
   */
  by: z.enum(["order", "closest", "host"]),
  /** A name, `*.example.com` at any depth, or `*`. */
  host: z.string(),
  path: z.string(),
  /** `/api` also takes `/apix`. Otherwise a prefix ends at a slash. */
  textPrefix: flag,
  /** It takes that path and none below it. */
  exact: flag,
  /** The router's paths are in lower case, and fit a request in any case. */
  ignoreCase: flag,
  /** Further conditions, such as a user name. No request has two values for one key. */
  when: z.record(z.string(), z.string()).optional(),
  /** Routes of one group share their requests on purpose. */
  group: text,
});

/** Which requests a route takes, among the routes that compete for them. */
export interface Match extends z.output<typeof matchFields> {
  /** For keys of `when` that are about the host: whether a name meets them, or undefined when that cannot be told. */
  hostTests?: Record<string, (name: string) => boolean | undefined>;
  /** Whether one real request meets all of the further conditions. Undefined when that cannot be told. */
  test?(request: RealRequest): boolean | undefined;
}

/** A GET request for one URL, as a trace follows it. `callers` are the addresses from which it may come. */
export interface RealRequest {
  host: string;
  path: string;
  callers?: readonly string[];
}

/** An object on the write path. */
export const objectRef = z.object({ kind: z.string(), ref: z.unknown() });

export const routeFields = z.object({
  audience: z.enum(AUDIENCES),
  /** What a client connects to: "https://app.example.com/api". */
  entry: z.string(),
  /** The port of an entry with a host name is known only while the route runs, so a rule's pattern ignores it. */
  entryPortVaries: flag,
  /** What the traffic passes on its way, for a reader: "tunnel home", "gateway api.test". */
  hops: z.array(z.string()),
  /** The program that connects to the target: "frpc". */
  connector: text,
  /** Where the traffic ends, for a reader: "localhost:3000". */
  target: z.string(),
  /** The target, when this machine connects to it over TCP. Only such targets are probed and followed. */
  endpoint: z.object({ host: z.string(), port: z.number() }).optional(),
  /** The target's ports when it has no `endpoint`, and the container's own port behind a published one. */
  ports: z.array(portRange).optional(),
  /** What the target is, when that is rarely meant to be published and its port does not tell. */
  sensitive: z.object({ class: z.enum(SENSITIVE_CLASSES), what: z.string(), fix: text }).optional(),
  /** What listens at a target on this machine, or `UNKNOWN_PROGRAM`. */
  program: text,
  /** The container that the target stands for, and its image. */
  container: text,
  image: text,
  /** Why the target is not known: a rule on the way cannot be evaluated. */
  targetUnknown: text,
  /** The Host that the target gets, `*` standing for any text. Without it, the caller chooses. */
  host: text,
  /** The prefix of the paths that pass. */
  path: text,
  /** What the target gets in place of the matched prefix; "/" when the prefix is cut off. */
  replacesPath: text,
  match: matchFields.optional(),
  /** It answers by itself and leads nowhere, but keeps requests from the routes behind it. */
  refuses: flag,
  /** What a caller must pass, for a reader. Absent when there is nothing. */
  protection: text,
  /** The system could not tell whether it has a protection. It counts as having none. */
  protectionUnknown: flag,
  object: objectRef.optional(),
});

/** How a connector opens its connection to a backend. */
export interface Handshake {
  /** False for plain HTTP. */
  tls: boolean;
  /** What to do when the backend speaks the other one. */
  fix: string;
  /** The name that it asks for and expects in the certificate; `*` is the request's Host. By default the backend's host. */
  serverName?: string;
  /** What to do when the backend refuses that name. */
  nameFix?: string;
  /** Left out when it accepts any certificate. `ownIssuer` matches a CA that is built into the connector. */
  verify?: { caFile?: string; ownIssuer?: RegExp; fix: string };
}

/** What only the exposure diff needs of a route. It may hold secrets, so only the names in it are stored or shown. */
export interface RouteDetails {
  /**
   * Each check that callers must pass, with who passes it: `{password: [secret]}`. Losing a check, or giving it a new
   * member, widens access. By default there is one check, named as the route's `protection`.
   */
  checks?: Record<string, string[]>;
  /** How it tells its target the client's address, if it does so in a way that no client can forge. */
  tellsClient?: ClientSource;
  /** It lets in only some addresses, which it takes from `source`. Behind a hop that tells otherwise, that is no check. */
  addressCheck?: { source: ClientSource | undefined; otherProtection: string | undefined };
  /** Settings that change what callers get from the same target. */
  settings?: Record<string, unknown>;
  /** Settings with which the route may stop working though it stays on the map, such as a health check. */
  delivery?: Record<string, unknown>;
  /** The change gives it another place among the routes that compete with it, and may leave it alone otherwise. */
  moved?: boolean;
  /** Who can call, when the audience does not tell. */
  callers?: string;
  /** Opening it is no risk by itself: only the owner's devices can use it, or its kind judges who gains access. */
  noRisk?: boolean;
}

/** A way in, as far as one system sees it. */
export interface Route extends z.output<typeof routeFields>, RouteDetails {
  match?: Match;
  /** It answers with a redirect. `httpsHost`: to the same path over HTTPS at that host, or at the caller's for `*`. */
  redirect?: { httpsHost?: string };
  /** The connector starts each connection with the PROXY protocol. */
  proxyProtocol?: "v1" | "v2";
  /** The host of the server that has its entry, when the owner's settings name it. */
  server?: string;
  /** Its protection is, or includes, a client certificate. */
  asksCertificate?: boolean;
  /** Left out when the connector passes bytes on as they come, or speaks something other than HTTP. */
  handshake?: Handshake;
  /** The name of the `RouteSource` that has it. A source that is a remote API must set it. */
  source?: string;
  /** False when it is configured but known not to be served now. It is mapped all the same: a restart opens it. */
  live?: boolean;
  /** No router serves it: a program listens at the entry itself. */
  isSocket?: boolean;
  /** Where this machine takes its connections. The firewall is asked about that. Docker may pass them to `containerPort`. */
  listener?: { protocol: "tcp" | "udp"; hosts: readonly string[]; port: number; containerPort?: number };
  /** Its port is one that Docker publishes, or that a rule of the firewall forwards. */
  openedBy?: "docker" | "forward";
  /** Whether a new connection gets through this machine's firewall. `unknown` counts as open. */
  firewall?: "open" | "limited" | "blocked" | "unknown";
  /** Who gets in when it is limited, or why it is unknown, for a reader. */
  firewallDetail?: string;
  /** Of its audience, the firewall lets in only a short list of addresses. */
  allowListed?: boolean;
  /** Another machine connects to the target, so "localhost" in it is not this machine. */
  dialledElsewhere?: boolean;
  /** The container from which the target is called, when that is a proxy's. */
  dialledFrom?: string;
  /** What listens at the target is known, so `sensitive` is final and the port says nothing more. */
  identified?: boolean;
  /** Routes that share one of these end at the same socket, or at the same port of a container. */
  backendIds?: string[];
  /** Why no connection can reach the target, when the configuration alone shows that. */
  unreachable?: { reason: string; fix: string };
  /** It takes only some of the requests for its host. */
  somePaths?: boolean;
  /** What differs when this route in front of it calls, as with a list of addresses that has the connector's. */
  calledBy?: (caller: Caller) => Partial<Pick<Route, "protection" | "protectionUnknown" | "refuses">>;
}

/** Who opens a connection, to where and how. */
export type Caller = Pick<Route, "endpoint" | "connector" | "dialledFrom" | "handshake">;

/** A route with the name of its system, which the map adds. */
export interface SystemRoute extends Route {
  system: string;
}

/** The `program` of a target whose process this user cannot see. */
export const UNKNOWN_PROGRAM = "unknown";

/** In an entry, it stands for the domain that a server will append to the first label of the host name. */
export const UNKNOWN_DOMAIN = "<subDomainHost>";
