// The last known routes of each remote API, such as Cloudflare's. A change elsewhere may open something through them,
// so its diff needs them, but asking on every write would be slow and would fail with the API. An answer is used for a
// minute. After that it stands in, with a warning, only when the API cannot be asked.

import { z } from "zod";
import { canonicalJson } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import { type Route, routeFields } from "../routes/route.js";
import { scrubText } from "../secrets/scrub.js";
import { configuredSystems } from "../systems/registry.js";
import type { RouteSource } from "../systems/route-source.js";
import type { UnknownSystem } from "./model.js";
import { sourcesOf, type SuiteContext } from "./sources.js";

/** The schema drops a route's checks and settings, which may hold secrets. */
export const knownRoutes = z.array(routeFields);

/** Times are milliseconds since the epoch. */
const record = z.object({
  askedAt: z.number(),
  /** Why the last question got no answer. */
  failure: z.string().optional(),
  /** When netwright last wrote there. An answer from before that is not current. */
  writtenAt: z.number().optional(),
  known: z.object({ readAt: z.number(), routes: knownRoutes }).optional(),
});

export type LastKnown = z.output<typeof record>;

/** What each remote API last said of its routes. It is only a copy, so a record that cannot be used counts as absent. */
const store = recordStore("known-routes", record);

const CURRENT_MS = 60_000;

export function keyOf({ name, remote }: RouteSource): string {
  return digestOf(canonicalJson([name, remote]), 32);
}

export function lastKnown(instance: Instance, key: string): Promise<LastKnown | undefined> {
  return store.read(instance, key).catch(() => undefined);
}

export function isCurrent({ askedAt, writtenAt = 0 }: LastKnown): boolean {
  const age = Date.now() - askedAt;
  return age >= 0 && age < CURRENT_MS && askedAt > writtenAt;
}

/** Keeps the answer to a question that was put at `askedAt`, or why there was none. */
export async function remember(
  instance: Instance,
  key: string,
  askedAt: number,
  answer: readonly Route[] | string,
): Promise<void> {
  const last = await lastKnown(instance, key);
  const writtenAt = last?.writtenAt;
  // The answer may lack a write that was made while it was on its way.
  if (writtenAt !== undefined && writtenAt >= askedAt && writtenAt <= Date.now()) return;
  const news =
    typeof answer === "string"
      ? { failure: scrubText(answer), known: last?.known }
      : { known: { readAt: askedAt, routes: knownRoutes.parse(answer) } };
  await store.write(instance, key, { askedAt, ...news }).catch(() => undefined);
}

/** Keeps what the map has just read of each remote source. */
export async function rememberListed(
  context: SuiteContext,
  listed: readonly Route[],
  unknown: readonly UnknownSystem[],
  askedAt: number,
): Promise<void> {
  for (const system of configuredSystems(context.systems, context.instance)) {
    if (!system.forwards || unknown.some((part) => part.system === system.name)) continue;
    for (const source of await sourcesOf(system, context)) {
      if (source.remote === undefined) continue;
      const own = listed.filter((route) => route.source === source.name);
      await remember(context.instance, keyOf(source), askedAt, own);
    }
  }
}

/** The routes that were removed stay in it, since the write may have failed: the copy errs towards open. */
export async function rememberWrite(instance: Instance, key: string, added: readonly unknown[]): Promise<void> {
  const { askedAt = 0, known } = (await lastKnown(instance, key)) ?? {};
  const routes = [...knownRoutes.parse(added), ...(known?.routes ?? [])];
  await store.write(instance, key, { askedAt, writtenAt: Date.now(), known: known && { ...known, routes } });
}

const UNITS = [
  ["day", 86_400_000],
  ["hour", 3_600_000],
  ["minute", 60_000],
] as const;

export function ageOf(readAt: number): string {
  const age = Date.now() - readAt;
  const [unit, length] = UNITS.find(([, own]) => age >= own) ?? ["second", 1000];
  const count = Math.max(0, Math.floor(age / length));
  return `${count} ${unit}${count === 1 ? "" : "s"}`;
}
