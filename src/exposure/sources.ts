// Asks the configured systems for their routes, all at once and each with a time limit, so that one which hangs or
// fails is reported as unknown and hides no other.

import type { Context } from "../changes/context.js";
import type { WriteContext } from "../changes/write-context.js";
import { Failure, messageOf } from "../errors.js";
import type { SystemRoute } from "../routes/route.js";
import type { ExposureList, TargetInspector } from "../systems/exposure-source.js";
import { configuredSystems } from "../systems/registry.js";
import type { Receiver, RouteSource } from "../systems/route-source.js";
import type { System } from "../systems/system.js";
import { followChains, type WayIn } from "./chains.js";
import type { UnknownSystem } from "./model.js";
import { Network } from "./network.js";

export interface SuiteContext extends WriteContext {
  systems: readonly System[];
}

const PATIENCE_MS = 20_000;

/** Runs `work` with a signal that ends it in time, so that one system which hangs does not hold up the others. */
export function inTime<C extends Context, T>(
  context: C,
  work: (context: C) => Promise<T>,
  ms = PATIENCE_MS,
): Promise<T> {
  const timeout = new AbortController();
  const signal = AbortSignal.any([timeout.signal, ...(context.signal ? [context.signal] : [])]);
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => {
      reject(new Failure("unavailable", `It did not answer within ${ms / 1000} s.`));
      timeout.abort();
    }, ms);
    void work({ ...context, signal })
      .then(resolve, reject)
      .finally(() => clearTimeout(timer));
  });
}

/** The context with only one system, and those through which its routes may go on. */
export function narrowedTo(context: SuiteContext, name: string): SuiteContext {
  const systems = context.systems
    .filter((system) => system.name === name || system.receives || system.inspectTargets)
    .map((system) =>
      system.name === name && system.mapsWithoutSettings ? { ...system, features: () => [name] } : system,
    );
  const wanted = systems.find((system) => system.name === name);
  if (wanted?.features(context.instance).length) return { ...context, systems };
  const hint = `Add a "${wanted?.section ?? name}" section to netwright.yaml.`;
  throw new Failure("not_configured", `The system ${name} is not configured.`, hint);
}

type Answers<T> = { answers: { system: string; answer: T }[]; unknown: UnknownSystem[] };
type Listing = Answers<ExposureList> & { routes: SystemRoute[]; network: Network; waysIn: WayIn[] };

/** Asks every configured system at once. One that fails is unknown. */
export async function askSystems<T>(
  context: SuiteContext,
  ask: (system: System, context: SuiteContext) => Promise<T>,
): Promise<Answers<T>> {
  const outcomes = await Promise.all(
    configuredSystems(context.systems, context.instance).map((system) =>
      inTime(context, (timed) => ask(system, timed)).then(
        (answer) => ({ system: system.name, answer }),
        (error: unknown) => ({ system: system.name, reason: messageOf(error) }),
      ),
    ),
  );
  return {
    answers: outcomes.filter((outcome) => "answer" in outcome),
    unknown: outcomes.filter((outcome) => "reason" in outcome),
  };
}

/** The systems that answered, but could not read a part of themselves. */
export function partlyRead(answers: readonly { system: string; answer?: { unknown?: string[] } }[]): UnknownSystem[] {
  return answers.flatMap(({ system, answer }) => (answer?.unknown ?? []).map((reason) => ({ system, reason })));
}

export type SystemReceiver = Receiver & { system: string };

/** The ports at which systems take requests. A source that cannot be read in `ms` gives none, and `onUnread` hears of it. */
export async function readReceivers(
  context: Context & Pick<SuiteContext, "systems">,
  onUnread?: (system: System, source: string, error: unknown) => void,
  ms?: number,
): Promise<SystemReceiver[]> {
  const receiving = configuredSystems(context.systems, context.instance).filter(({ receives }) => receives);
  const lists = receiving.map(async (system) => {
    const note = (source: string, error: unknown): void => onUnread?.(system, source, error);
    const ask = async () => (await system.routing?.())?.receivers?.(context.instance, note);
    const found = await inTime(context, ask, ms).catch((error: unknown) => note(system.name, error));
    return (found ?? []).map((receiver) => ({ ...receiver, system: system.name }));
  });
  return (await Promise.all(lists)).flat().toSorted((a, b) => Number(b.holdsPort ?? 0) - Number(a.holdsPort ?? 0));
}

export async function sourcesOf(system: System, { instance }: Context): Promise<RouteSource[]> {
  return (await (await system.routing?.())?.sources(instance)) ?? [];
}

const BLIND: TargetInspector = {
  identify: (rows) => Promise.resolve([...rows]),
  warningFor: () => undefined,
  connectorHop: () => Promise.resolve(undefined),
  leftBehind: () => Promise.resolve([]),
};

/** From the system that can look at this machine's programs and containers. Without one, targets stay as they are. */
export async function inspectTargets(context: SuiteContext): Promise<TargetInspector> {
  return (await context.systems.find((system) => system.inspectTargets)?.inspectTargets?.(context)) ?? BLIND;
}

/** Every system's routes as they are now, with all that is needed to follow them to their backends. */
export async function listRoutes(context: SuiteContext): Promise<Listing> {
  const [{ answers, unknown: failed }, receivers, inspector] = await Promise.all([
    askSystems(context, async (system, timed) => (await system.exposure()).listExposures(timed)),
    readReceivers(context),
    inspectTargets(context),
  ]);
  const routes = answers.flatMap(({ system, answer }) => answer.exposures.map((route) => ({ ...route, system })));
  // A chain ends at the port of a router whose routes are not known.
  const followed = receivers.filter((receiver) => !failed.some(({ system }) => system === receiver.system));
  const network = new Network(routes, followed);
  const waysIn = await inspector.identify(followChains(network));
  return { answers, routes, network, waysIn, unknown: [...failed, ...partlyRead(answers)] };
}
