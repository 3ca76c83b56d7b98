import { z } from "zod";
import { AUDIENCES } from "../changes/guard/rules.js";
import { canonicalJson } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import { scrubText } from "../secrets/scrub.js";
import type { Exposure } from "../systems/exposure-source.js";
import { configuredSystems } from "../systems/registry.js";
import type { RouteSource } from "../systems/route-source.js";
import type { UnknownSystem } from "./model.js";
import type { SuiteContext } from "./sources.js";

const text = z.string().optional();

/** Without its checks and settings, which may hold secrets. */
const knownRoute = z.object({
  audience: z.enum(AUDIENCES),
  entry: z.string(),
  hops: z.array(z.string()),
  target: z.string(),
  endpoint: z.object({ host: z.string(), port: z.number() }).optional(),
  host: text,
  path: text,
  protection: text,
  protectionUnknown: z.boolean().optional(),
  object: z.object({ kind: z.string(), ref: z.unknown() }).optional(),
  match: z
    .object({
      router: z.string(),
      by: z.enum(["order", "closest", "host"]),
      host: z.string(),
      path: z.string(),
      textPrefix: z.boolean().optional(),
      when: z.record(z.string(), z.string()).optional(),
    })
    .optional(),
  replacesPath: text,
  refuses: z.boolean().optional(),
});

const knownRoutes = z.array(knownRoute);

/** Times are milliseconds since the epoch. */
const record = z.object({
  askedAt: z.number(),
  /** Why the last question got no answer. */
  failure: text,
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

export function storable(routes: readonly unknown[]): z.output<typeof knownRoutes> {
  return knownRoutes.parse(routes);
}

/** Keeps the answer to a question that was put at `askedAt`, or why there was none. */
export async function remember(
  instance: Instance,
  key: string,
  askedAt: number,
  answer: readonly Exposure[] | string,
): Promise<void> {
  const last = await lastKnown(instance, key);
  const writtenAt = last?.writtenAt;
  // The answer may lack a write that was made while it was on its way.
  if (writtenAt !== undefined && writtenAt >= askedAt && writtenAt <= Date.now()) return;
  const news =
    typeof answer === "string"
      ? { failure: scrubText(answer), known: last?.known }
      : { known: { readAt: askedAt, routes: storable(answer) } };
  await store.write(instance, key, { askedAt, ...news }).catch(() => undefined);
}

/** Keeps what the map has just read of each remote source. A source's rows have its name as their first hop. */
export async function rememberListed(
  { instance, systems }: SuiteContext,
  listed: readonly Exposure[],
  unknown: readonly UnknownSystem[],
  askedAt: number,
): Promise<void> {
  for (const system of configuredSystems(systems, instance)) {
    if (!system.forwards || unknown.some((part) => part.system === system.name)) continue;
    for (const source of (await (await system.routing?.())?.sources(instance)) ?? []) {
      if (source.remote === undefined) continue;
      const own = listed.filter(({ hops }) => hops[0] === source.name);
      await remember(instance, keyOf(source), askedAt, own);
    }
  }
}

/** The routes that were removed stay in it, since the write may have failed: the copy errs towards open. */
export async function rememberWrite(instance: Instance, key: string, added: readonly unknown[]): Promise<void> {
  const { askedAt = 0, known } = (await lastKnown(instance, key)) ?? {};
  const routes = [...storable(added), ...(known?.routes ?? [])];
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
