import type { Context } from "../changes/context.js";
import type { Step } from "../changes/step.js";
import type { Endpoint } from "../formats/address.js";
import type { Instance } from "../instance/instance.js";
import type { Route } from "../routes/route.js";

/** A port of this machine at which a router takes requests, so that a route which leads there goes on. */
export interface Receiver {
  router: string;
  port: number;
  /** Whether a connection to this host reaches it. By default, one to loopback does. */
  listensAt?(host: string): boolean;
  /** It is known to have the port now, so it comes before a router that is only set to use the same one. */
  holdsPort?: boolean;
  /** The `RouteSource` of its routes, when the system has several. */
  source?: string;
}

export type TargetTest = (target: Endpoint | undefined) => boolean;

export interface PlannedRoutes {
  before: Route[];
  /** A route that the steps leave alone should be the same object as in `before`, which spares comparing it. */
  after: Route[];
  /** The ports at which the steps make a router take requests. */
  receivers?: Receiver[];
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
  /** A sentence, when its program is known not to run. It is asked when a change moves a site to it. */
  whyStopped?: (context: Context) => Promise<string | undefined>;
}

export type OnUnread = (source: string, error: unknown) => void;

export interface RoutingModule {
  sources(instance: Instance): RouteSource[] | Promise<RouteSource[]>;
  /** For a system that `receives`. One with several sources reports those that fail, and gives the others' ports. */
  receivers?(instance: Instance, onUnread?: OnUnread): Promise<Receiver[]>;
}

/** For `isChangedBy`. */
export function isStepOf(...kinds: { name: string }[]): (step: Step) => boolean {
  return (step) => kinds.some(({ name }) => name === step.kind.name);
}

/** The list with one item replaced, added at the end or, for null, left out. */
export function withItem<T>(list: readonly T[], isIt: (item: T) => boolean, item: T | null): T[] {
  const index = list.findIndex(isIt);
  return list.toSpliced(index === -1 ? list.length : index, 1, ...(item === null ? [] : [item]));
}
