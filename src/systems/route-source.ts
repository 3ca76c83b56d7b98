import type { Context } from "../changes/context.js";
import type { Kind, Transition } from "../changes/kind.js";
import type { Step } from "../changes/step.js";
import type { Endpoint } from "../formats/address.js";
import type { Instance } from "../instance/instance.js";
import type { Exposure } from "./exposure-source.js";

/** Which requests a route takes, among the routes that compete for them. */
export interface Match {
  /** Routes with the same router compete: "gateway", "frp http". */
  router: string;
  /**
   * How the router chooses. `order`: the first that fits, as listed. `closest`: the most exact host that has a
   * fitting route, then the longest path. `host`: the most exact host alone, even if none of its paths fits.
   */
  by: "order" | "closest" | "host";
  /** A name, `*.example.com` or `*`. */
  host: string;
  path: string;
  /** `/api` also takes `/apix`. Otherwise a prefix ends at a slash. */
  textPrefix?: boolean;
  /** It takes that path and none below it. */
  exact?: boolean;
  /** The router's paths are in lower case, and fit any. */
  ignoreCase?: boolean;
  /** It takes only some of those requests. No request has two values for one key. */
  when?: Record<string, string>;
  /** For keys of `when` that are about the host: whether a name meets them, or undefined when that cannot be told. */
  hostTests?: Record<string, (name: string) => boolean | undefined>;
  /** Routes of one group share their requests on purpose. */
  group?: string;
}

/** What the exposure diff needs of a route, besides what the map shows. */
export interface Routing {
  match?: Match;
  /** What the target gets in place of the matched prefix; "/" when the prefix is cut off. */
  replacesPath?: string;
  /** It answers by itself and leads nowhere, but keeps requests from the routes behind it. */
  refuses?: boolean;
  /**
   * Each check that callers must pass, with who passes it: `{password: [secret]}`. Losing one, or a new member, widens
   * access. The members are never stored or shown. By default there is one, named as the route's `protection`.
   */
  checks?: Record<string, string[]>;
  /** Settings that change what callers get from the same target. Only their names are stored or shown. */
  settings?: Record<string, unknown>;
  /** Settings with which the route may stop working though it stays on the map, such as a health check. */
  delivery?: Record<string, unknown>;
  /** Who can call, when the audience does not tell. */
  callers?: string;
  /** Opening it is no risk by itself: only the owner's devices can use it, or its kind judges who gains access. */
  noRisk?: boolean;
}

/** A port of this machine at which a router takes requests, so that a route which leads there goes on. */
export interface Receiver {
  router: string;
  port: number;
  /** Whether a connection to this host reaches it. By default, one to loopback does. */
  listensAt?(host: string): boolean;
  /** The `RouteSource` of its routes, when the system has several. */
  source?: string;
}

export type TargetTest = (target: Endpoint | undefined) => boolean;

export interface PlannedRoutes {
  before: Exposure[];
  /** A route that the steps leave alone should be the same object as in `before`, which spares comparing it. */
  after: Exposure[];
}

/** A part of a system that is read, and can fail, by itself: frp, one tunnel. */
export interface RouteSource {
  name: string;
  /** Set when reading it asks an API on another machine: the settings that say which. Its answer is kept for a minute. */
  remote?: unknown;
  /** Whether a step of its system may change its routes. */
  isChangedBy(step: Step): boolean;
  /**
   * Its routes now and after those steps, of which there may be none. With `matters`, the protection of a route is
   * needed only if its target passes that test.
   */
  read(context: Context, steps: readonly Step[], matters?: TargetTest): Promise<PlannedRoutes>;
}

export interface RoutingModule {
  sources(instance: Instance): RouteSource[] | Promise<RouteSource[]>;
  /** For a system that `receives`. One with several sources reports those that fail, and gives the others' ports. */
  receivers?(instance: Instance, onUnread?: (source: string, error: unknown) => void): Promise<Receiver[]>;
}

export function stepsOf<Ref, State>(steps: readonly Step[], kind: Kind<Ref, State>): Transition<Ref, State>[] {
  const state = kind.state.nullable();
  return steps
    .filter((step) => step.kind.name === kind.name)
    .map(({ ref, before, after }) => ({
      ref: kind.ref.parse(ref),
      before: state.parse(before),
      after: state.parse(after),
    }));
}

/** The list with one item replaced, added at the end or, for null, left out. */
export function withItem<T>(list: readonly T[], isIt: (item: T) => boolean, item: T | null): T[] {
  const index = list.findIndex(isIt);
  return list.toSpliced(index === -1 ? list.length : index, 1, ...(item === null ? [] : [item]));
}
