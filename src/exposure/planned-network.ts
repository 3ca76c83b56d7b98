// Reads the routes before and after a planned change, for the exposure diff. It reads no more than it must:
//
// 1. The sources that the change writes to. If one cannot be read, the change fails.
// 2. The ports at which routers take requests, if a changed route can be part of a chain.
// 3. The systems in front of a changed router, and the routers behind a changed route.
//
// A source of steps 2 and 3 that cannot be read is listed as `unread`, and its last known routes stand in for it.

import type { Context } from "../changes/context.js";
import { guardOf } from "../changes/guard/guard.js";
import type { Asking } from "../changes/plan/comparison.js";
import type { Step } from "../changes/step.js";
import { messageOf } from "../errors.js";
import { appendTo } from "../formats/maps.js";
import type { Route, SystemRoute } from "../routes/route.js";
import { configuredSystems } from "../systems/registry.js";
import type { PlannedRoutes, RouteSource, TargetTest } from "../systems/route-source.js";
import type { System } from "../systems/system.js";
import { findDifferences } from "./differences.js";
import { ageOf, isCurrent, keyOf, knownRoutes, lastKnown, remember } from "./known-routes.js";
import type { RoutesBeforeAndAfter } from "./moves.js";
import { receiverAt } from "./network.js";
import { inTime, readReceivers, sourcesOf, type SystemReceiver } from "./sources.js";

/** How long a source that the change does not write to may take. A large file needs seconds the first time. */
const PATIENCE_MS = { remote: 5000, local: 20_000, whenClosing: 1500 };

export interface Unread {
  system: System;
  name: string;
  reason: string;
  /** The age of the last known routes that stand in for it. */
  age?: string;
}

export interface PlannedNetwork extends RoutesBeforeAndAfter {
  before: SystemRoute[];
  after: SystemRoute[];
  receivers: SystemReceiver[];
  unread: Unread[];
  /** For each remote source that is written, the routes that it gains. */
  remote: Record<string, unknown[]>;
}

/** Hops are left out, since they may hold a line number. */
const fingerprint = ({ hops: _hops, live: _live, ...route }: Route): string => JSON.stringify(route);

/** Adds a source's routes, with one object for a route that is the same before and after. Returns those that differ. */
function addRoutes(network: PlannedNetwork, { name: system }: System, { before, after }: PlannedRoutes) {
  const routes = new Map(before.map((route): [Route, SystemRoute] => [route, { system, ...route }]));
  const kept = new Set(after);
  const unmatched = new Map<string, SystemRoute[]>();
  for (const [exposure, route] of routes) {
    network.before.push(route);
    if (!kept.has(exposure)) appendTo(unmatched, fingerprint(exposure), route);
  }
  const added: SystemRoute[] = [];
  for (const exposure of after) {
    const same = routes.get(exposure) ?? unmatched.get(fingerprint(exposure))?.shift();
    const route = same ?? { system, ...exposure };
    network.after.push(route);
    if (!same) added.push(route);
  }
  return { added, removed: [...unmatched.values()].flat() };
}

/** Reads the routes that a change can affect, and no others: its own systems, and those in front of and behind them. */
class NetworkReader {
  readonly network: PlannedNetwork = { before: [], after: [], receivers: [], unread: [], remote: {} };
  readonly #context: Context;
  readonly #asking: Asking;
  readonly #readSystems = new Set<string>();
  readonly #readSources = new Set<string>();
  /** The routes that each written source gains and loses. */
  readonly written: { added: SystemRoute[]; removed: SystemRoute[] }[] = [];
  /** A change that only closes routes waits only briefly for the other systems. */
  onlyCloses = false;

  constructor(context: Context, asking: Asking) {
    this.#context = context;
    this.#asking = asking;
  }

  #patienceFor(place: "remote" | "local"): number {
    return PATIENCE_MS[this.onlyCloses ? "whenClosing" : place];
  }

  #note(system: System, name: string, error: unknown, age?: string): [] {
    this.#context.signal?.throwIfAborted();
    this.network.unread.push({ system, name, reason: messageOf(error), age });
    return [];
  }

  /** A source that is written must be read: its failure is the change's. */
  async readWritten(system: System, steps: readonly Step[], baseline: readonly Step[]): Promise<void> {
    for (const source of await sourcesOf(system, this.#context)) {
      const own = steps.filter((step) => source.isChangedBy(step));
      const earlier = baseline.filter((step) => source.isChangedBy(step));
      if (own.length + earlier.length === 0) continue;
      this.#readSources.add(source.name);
      const askedAt = Date.now();
      const routes = await source.read(this.#context, own);
      const before = earlier.length > 0 ? (await source.read(this.#context, earlier)).after : routes.before;
      const differing = addRoutes(this.network, system, { before, after: routes.after });
      this.written.push(differing);
      for (const receiver of routes.receivers ?? []) this.network.receivers.push({ ...receiver, system: system.name });
      if (source.remote === undefined) continue;
      this.network.remote[keyOf(source)] = knownRoutes.parse(differing.added);
      await remember(this.#context.instance, keyOf(source), askedAt, routes.before);
    }
  }

  async readReceivers(systems: readonly System[]): Promise<void> {
    const onUnread = (system: System, name: string, error: unknown): void => {
      this.#readSources.add(name);
      this.#note(system, name, error);
    };
    const present = await readReceivers({ ...this.#context, systems }, onUnread, this.#patienceFor("local"));
    this.network.receivers.push(...present);
  }

  async #ask(source: RouteSource): Promise<Route[]> {
    const leadsOn: TargetTest = (target) => receiverAt(this.network.receivers, target) !== undefined;
    const patience = this.#patienceFor(source.remote === undefined ? "local" : "remote");
    return (await inTime(this.#context, (timed) => source.read(timed, [], leadsOn), patience)).before;
  }

  async #askRemote(system: System, source: RouteSource): Promise<Route[]> {
    const { instance, signal } = this.#context;
    const key = keyOf(source);
    const last = await lastKnown(instance, key);
    const standIn = (error: unknown): Route[] => {
      this.#note(system, source.name, error, last?.known && ageOf(last.known.readAt));
      return last?.known?.routes ?? [];
    };
    if (this.#asking === "never") return last?.known?.routes ?? [];
    if (last && isCurrent(last) && this.#asking === "once a minute") {
      if (last.failure === undefined) return last.known?.routes ?? [];
      // Where the silence would make the change wait for a person, it is worth asking again.
      const { rules, approval } = guardOf(instance);
      if (!rules?.length && (last.known || approval !== "human")) return standIn(last.failure);
    }
    const askedAt = Date.now();
    try {
      const routes = await this.#ask(source);
      await remember(instance, key, askedAt, routes);
      return routes;
    } catch (error) {
      if (!signal?.aborted) await remember(instance, key, askedAt, messageOf(error));
      return standIn(error);
    }
  }

  /** The sources that the change does not write to. Returns whether there were any not yet read. */
  async readOthers(systems: readonly System[]): Promise<boolean> {
    const waiting = systems.filter(({ name }) => !this.#readSystems.has(name));
    const lists = waiting.map(async (system) => {
      this.#readSystems.add(system.name);
      const all = await sourcesOf(system, this.#context).catch((error: unknown) =>
        this.#note(system, system.name, error),
      );
      const sources = all.filter(({ name }) => !this.#readSources.has(name));
      const answers = sources.map((source) =>
        source.remote === undefined
          ? this.#ask(source).catch((error: unknown) => this.#note(system, source.name, error))
          : this.#askRemote(system, source),
      );
      return { system, routes: (await Promise.all(answers)).flat() };
    });
    for (const { system, routes } of await Promise.all(lists)) {
      addRoutes(this.network, system, { before: routes, after: routes });
    }
    return waiting.length > 0;
  }
}

export async function readPlannedNetwork(
  context: Context,
  all: readonly System[],
  steps: readonly Step[],
  asking: Asking,
  baseline: readonly Step[] = [],
): Promise<PlannedNetwork> {
  const systems = configuredSystems(all, context.instance);
  const reader = new NetworkReader(context, asking);
  const { network, written } = reader;
  for (const system of systems) {
    const isOwn = ({ kind }: Step): boolean => kind.name.startsWith(`${system.name}.`);
    if (steps.some(isOwn) || baseline.some(isOwn))
      await reader.readWritten(system, steps.filter(isOwn), baseline.filter(isOwn));
  }
  const touched = written.flatMap(({ added, removed }) => [...added, ...removed]);
  if (!touched.some(({ endpoint, match }) => endpoint ?? match)) return network;
  // Removing a route does more than close when another takes its requests.
  const own = written.every(({ added }) => added.length === 0) ? findDifferences(network) : undefined;
  reader.onlyCloses = asking === "never" || (own?.opened.length === 0 && own.changed.length === 0);

  await reader.readReceivers(systems);
  if (systems.some(({ name, receives }) => receives && touched.some(({ system }) => system === name))) {
    await reader.readOthers(systems.filter(({ forwards, receives }) => forwards ?? receives));
  }
  const reached = (): System[] => {
    const routes = [...network.before, ...touched];
    const names = new Set(routes.map(({ endpoint }) => receiverAt(network.receivers, endpoint)?.system));
    return systems.filter(({ name }) => names.has(name));
  };
  while (await reader.readOthers(reached()));
  network.unread.sort((a, b) => a.name.localeCompare(b.name));
  return network;
}
