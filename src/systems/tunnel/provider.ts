import type { z } from "zod";
import type { Context, ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import type { Draft } from "../../changes/plan/draft.js";
import type { Plan } from "../../changes/plan/plan.js";
import type { Step } from "../../changes/step.js";
import type { Endpoint } from "../../formats/address.js";
import type { DataPath } from "../../formats/data.js";
import type { Finder } from "../../host/discovery/machine.js";
import type { Instance } from "../../instance/instance.js";
import type { Audience } from "../../routes/audience.js";
import type { ClientSource } from "../../routes/client-source.js";
import type { Handshake, RouteDetails, Match } from "../../routes/route.js";
import type { TargetTest } from "../route-source.js";
import type { SearchObject } from "../search-source.js";
import type { Entry, Present } from "../section-source.js";
import type { Check } from "../system.js";
import type { Leg } from "../trace-source.js";

export { type Audience, AUDIENCES } from "../../routes/audience.js";

/** One entry of `tunnels:` in netwright.yaml. */
export interface Tunnel<Settings> {
  name: string;
  settings: Settings;
}

/** The arguments of the route tools. Those that a provider has not declared never reach it. */
export interface RouteInput {
  hostname?: string;
  /** The local target. */
  service?: string;
  path?: string;
  pathRegex?: string;
  originRequest?: Record<string, unknown>;
  /** Who may log in through Cloudflare Access. Null, in an update, removes the login. */
  access?: Record<string, unknown> | null;
  name?: string;
  port?: number;
  audience?: Audience;
  /** The provider's own keys; check them with `parseArgument`. In an update it is a merge patch. */
  options?: Record<string, unknown>;
}

export type RouteArgument = keyof RouteInput;

/** A route of any provider. It also has those arguments that name it in an update or a removal. No secret is in it. */
export interface Route extends RouteInput {
  /** Where callers come in: "https://app.example.com/api", "abc.b32.i2p:80". */
  entry: string;
  service: string;
  audience: Audience;
  /** What a caller must pass besides belonging to the audience: "Cloudflare Access (acme)". */
  protection?: string;
  /** It has no protection that netwright can see, but may have one that it cannot. */
  protectionUnknown?: boolean;
  /** Its hosts and paths that are protected otherwise than the rest, the most specific first. */
  parts?: PlannedRoute[];
  /** The Host header that the service gets, when it is always the same. */
  sendsHost?: string;
  /** The service as an address, when it is one. */
  target?: Endpoint;
  /** How the service is connected to. By default as its scheme says, with any certificate. */
  handshake?: Handshake;
  /** Which requests it takes, where routes compete for them. The map, the diff and `Provider.match` all go by this. */
  match?: Match;
  /** What the service gets in place of `path`. */
  replacesPath?: string;
  /** Whether the running system serves it, where listing tells. */
  live?: boolean;
  /** Why the system cannot run it as it is written. */
  problem?: string;
  /** With `ref`, the object on the write path: `lastChangeOf(instance, kind, ref)` finds the change that made it. */
  kind: string;
  ref: unknown;
}

/** A route with what the exposure diff needs and no listing may show. */
export interface PlannedRoute extends Route {
  routing?: RouteDetails;
}

export interface RouteMatch {
  /** Undefined when no route takes the URL. */
  route?: Route;
  /** The path that the service is asked for. */
  forwardedPath?: string;
  /** Further fields of the result, such as the rule's position. */
  details?: Record<string, unknown>;
}

/** The stored routes of a tunnel, compared with what its running program serves. */
export interface Observation {
  /** The stored routes, with `live` set where the program tells. */
  routes: Route[];
  difference?: {
    /** Those of `routes` that the program runs without. */
    missing: Route[];
    /** What it serves though it is not stored, or not in that form. */
    extra: Route[];
    fix: string;
    /** The route that the program picks for a URL. */
    servedAt?(url: string): Route | undefined;
  };
  /** The program is known to run older routes, but does not tell which. */
  outdated?: { message: string; fix: string };
  /** Why the program could not be asked. */
  unverified?: string;
}

/** Each is a sentence that says where and what to do. */
export interface Findings {
  errors: string[];
  warnings: string[];
}

export interface TunnelStatus {
  state: "healthy" | "degraded" | "down" | "unknown";
  /** One sentence; when it is not healthy, what to do. */
  detail: string;
  [more: string]: unknown;
}

/** How a provider's routes stand in a network file. An entry has the arguments of `tunnel_route_add`. */
export interface FileEntries {
  /** The arguments that name the entry's route in an update or a removal. */
  selector(entry: Entry): Entry;
  /**
   * Corrects the export of a route, which begins as the arguments that the provider takes. A route is never exported
   * without its protection: where an entry cannot carry that, it must be left out.
   */
  export(
    route: Route,
    entry: Entry,
    from: { tunnel: string; routes: readonly Route[]; context: Context },
  ): Promise<Partial<Present>>;
  /** Who can reach a route whose entry names no audience. */
  audience?: Audience;
  /** The options that the provider chooses when an entry leaves them out. They stay as they are. */
  chosenOptions?: readonly string[];
  /** The places of an entry, such as "options.basicAuth", that protect its route. */
  protectedBy?: readonly string[];
  /** Whether the entry's port is a setting that an update can change, and no part of what names the route. */
  updatesPort?(entry: Entry): boolean;
  takesReference?: (path: DataPath) => boolean;
  /** Its routes are ingress rules, of which the first that matches takes a request. This kind moves them. */
  orderKind?: AnyKind;
}

/** How `share` uses a provider's tunnels. Without it, they reach the internet, over TLS, at a host name. */
export interface Sharing<Settings> {
  /** Whom its routes can reach with a browser, the narrowest first. */
  audiences?: readonly ("tailnet" | "internet")[];
  /** Few guests can open its links, so it is used only when it is named. */
  onlyByName?: boolean;
  /** Guests come to it with plain HTTP. */
  withoutTls?: boolean;
  /** Chooses the arguments of `tunnel_route_add` that give a share a place of its own. */
  place?(
    tunnel: Tunnel<Settings>,
    wanted: { audience: Audience; hostname?: string; remotePort?: number },
    context: Context,
  ): Promise<{ tls: boolean; args: RouteInput }>;
}

/** How `netwright init --discover` finds a provider's tunnels. */
export interface TunnelFinder extends Pick<Finder, "programs" | "find"> {
  /** What tells two entries of `tunnels:` apart, such as a tunnel's id. By default it is the file in `config`. */
  identity?(settings: Record<string, unknown>, instance: Instance): unknown;
}

/** Plans one of the three route tools. Adding what is there already, or removing what is not, sets no step and is no error. */
export type RoutePlanner<Own> = (tunnel: Own, input: RouteInput, draft: Draft, context: Context) => Promise<Plan>;

/** A kind of tunnel behind the `tunnel_*` tools. Its kinds find their settings with `tunnelNamed`. */
export interface Provider<Settings> {
  /** The whole entry, `provider: z.literal(NAME)` included. */
  settings: z.ZodType<Settings>;
  /** Named `tunnel.<provider>-<noun>`. */
  kinds: readonly AnyKind[];
  /** The arguments that it understands, in any of the three writes. The others are refused by name. */
  takes: readonly RouteArgument[];
  inFile: FileEntries;
  /** The program that connects to a route's service. By default it has the provider's name. */
  connector?: string;
  /** The header with the client's address that it sets itself on every HTTP request, if it has one. */
  clientSource?: ClientSource;
  sharing?: Sharing<Settings>;
  discovery?(): Promise<TunnelFinder>;
  /** What a search should find besides its routes, such as who may log in. */
  searchable?(tunnel: Tunnel<Settings>, context: Context): Promise<SearchObject[]>;
  routes(tunnel: Tunnel<Settings>, context: Context): Promise<Route[]>;
  /** Reads once, and gives the routes as any steps of this tunnel would leave them. */
  plannedRoutes(
    tunnel: Tunnel<Settings>,
    context: Context,
    matters?: TargetTest,
  ): Promise<(steps: readonly Step[]) => PlannedRoute[]>;
  /** Its routes are read from an API on another machine. */
  remote?: boolean;
  /** The references of the routes that someone has put in its file, and that the next write would make it load. */
  notYetLoaded?(tunnel: Tunnel<Settings>, context: Context): Promise<unknown[]>;
  /** Adds the protection that lies in front of the routes, outside the tunnel's own configuration. */
  protect?(tunnel: Tunnel<Settings>, routes: readonly Route[], context: Context): Promise<Route[]>;
  /** Left out where `routes` come from the running program itself. */
  observe?(tunnel: Tunnel<Settings>, routes: readonly Route[], context: Context): Promise<Observation>;
  planAdd(...call: Parameters<RoutePlanner<Tunnel<Settings>>>): Promise<Plan>;
  planUpdate(...call: Parameters<RoutePlanner<Tunnel<Settings>>>): Promise<Plan>;
  planRemove(...call: Parameters<RoutePlanner<Tunnel<Settings>>>): Promise<Plan>;
  /** `url` is as the caller gave it. Left out where routes are not chosen by URL. */
  match?(tunnel: Tunnel<Settings>, url: string, context: Context): Promise<RouteMatch>;
  /** The hops of a trace that lie before the tunnel, where a name must be pointed at it. */
  traceName?(tunnel: Tunnel<Settings>, url: URL, context: Context): Promise<Pick<Leg, "hops" | "note">>;
  /** By default a tunnel is valid when its routes can be read. A thrown `invalid_input` becomes an error of the result. */
  validate?(tunnel: Tunnel<Settings>, context: Context): Promise<Findings>;
  /** The health of the connector, agent or daemon. */
  status(tunnel: Tunnel<Settings>, context: Context): Promise<TunnelStatus>;
  /** When the credential for its API ends, if that can be read. */
  credentialEnd?(tunnel: Tunnel<Settings>, context: Context): Promise<string | undefined>;
  /** Its admin ports, from settings and files alone. */
  reservedEndpoints?(tunnel: Tunnel<Settings>, instance: Instance): Promise<ReservedEndpoint[]>;
  /** For `netwright doctor`, besides what `validate` and `status` already give it. */
  checks?(tunnel: Tunnel<Settings>, context: Context): Promise<Check[]>;
  /** Tunnels that netwright has created with this entry's account. They are used by name, like configured ones. */
  created?(tunnel: Tunnel<Settings>, instance: Instance): Promise<Tunnel<Settings>[]>;
}

export type AnyProvider = Provider<unknown>;

export function defineProvider<Settings>(provider: Provider<Settings>): Provider<Settings> {
  return provider;
}
