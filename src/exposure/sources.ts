import type { Context } from "../changes/context.js";
import type { WriteContext } from "../changes/write-context.js";
import { Failure, messageOf } from "../errors.js";
import type { ExposureSource } from "../systems/exposure-source.js";
import type { TargetInspector } from "../systems/exposure-source.js";
import { configuredSystems } from "../systems/registry.js";
import type { Receiver } from "../systems/route-source.js";
import type { System } from "../systems/system.js";
import { followChains } from "./chains.js";
import type { UnknownSystem } from "./model.js";

export interface SuiteContext extends WriteContext {
  systems: readonly System[];
}

const PATIENCE_MS = 20_000;

/** Runs `work` with a signal that ends it in time, so that one system which hangs does not hold up the others. */
export function inTime<T>(context: Context, work: (context: Context) => Promise<T>, ms = PATIENCE_MS): Promise<T> {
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

/** Asks every configured system at once. One that fails is unknown. */
export async function askSystems<T>(
  context: SuiteContext,
  ask: (source: ExposureSource, context: Context) => Promise<T>,
): Promise<{ answers: { system: string; answer: T }[]; unknown: UnknownSystem[] }> {
  const outcomes = await Promise.all(
    configuredSystems(context.systems, context.instance).map((system) =>
      inTime(context, async (timed) => ask(await system.exposure(), timed)).then(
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

/** The ports at which systems take requests. When that fails, so does the listing of their routes, which reports it. */
export async function readReceivers({ systems, instance }: SuiteContext): Promise<(Receiver & { system: string })[]> {
  const lists = configuredSystems(systems, instance)
    .filter(({ receives }) => receives)
    .map(async (system) => {
      const found = await (await system.routing?.())?.receivers?.(instance).catch(() => []);
      return (found ?? []).map((receiver) => ({ ...receiver, system: system.name }));
    });
  return (await Promise.all(lists)).flat();
}

const BLIND: TargetInspector = {
  identify: (rows) => Promise.resolve([...rows]),
  warningFor: () => undefined,
  hasContainers: false,
};

/** From the system that can look at this machine's programs and containers. Without one, targets stay as they are. */
export async function inspectTargets(context: SuiteContext): Promise<TargetInspector> {
  return (await context.systems.find((system) => system.inspectTargets)?.inspectTargets?.(context)) ?? BLIND;
}

/** Every system's routes as they are now, with all that is needed to follow them to their backends. */
export async function listRoutes(context: SuiteContext) {
  const [{ answers, unknown: failed }, receivers, inspector] = await Promise.all([
    askSystems(context, (source, timed) => source.listExposures(timed)),
    readReceivers(context),
    inspectTargets(context),
  ]);
  const routes = answers.flatMap(({ system, answer }) => answer.exposures.map((route) => ({ ...route, system })));
  const partlyRead = answers.flatMap(({ system, answer }) =>
    (answer.unknown ?? []).map((reason) => ({ system, reason })),
  );
  // A chain ends at the port of a router whose routes are not known.
  const followed = receivers.filter((receiver) => !failed.some(({ system }) => system === receiver.system));
  const waysIn = await inspector.identify(followChains(routes, followed));
  return { answers, routes, waysIn, unknown: [...failed, ...partlyRead] };
}
