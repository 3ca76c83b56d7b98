import { z } from "zod";
import { Failure } from "../../errors.js";
import { type DataPath, describePath, isRecord } from "../../formats/data.js";
import { duration } from "../../formats/duration.js";
import type { Instance } from "../../instance/instance.js";
import { receiver } from "../../notify/settings.js";
import { rules, standingApprovals } from "./rules.js";

const patterns = z.array(z.string());

const guardSettings = z.strictObject({
  readOnly: z.boolean().default(false),
  approval: z.enum(["agent", "human"]).default("agent"),
  /** Whether a person may approve in the MCP client's own prompt. */
  elicitation: z.boolean().default(true),
  allowTools: patterns.optional(),
  denyTools: patterns.default([]),
  allowHosts: patterns.optional(),
  allowTargets: patterns.default([]),
  allowFeatures: patterns.default([]),
  allowSecrets: patterns.default([]),
  revealSecrets: z.boolean().default(false),
  /** The lease that a change gets by itself when it may cut the caller's own connection. */
  revertUnlessKept: duration.optional(),
  rules: rules.optional(),
  autoApprove: standingApprovals.optional(),
});

export type Guard = z.output<typeof guardSettings>;

const lastGuards = new WeakMap<Instance, Guard>();

/** While the section is missing from an instance that had one, this is the last one. */
export function guardOf(instance: Instance): Guard {
  return lastGuards.get(instance) ?? instance.section("guard", guardSettings);
}

/** A section that was valid when it was remembered. */
export function parseGuard(written: unknown): Guard {
  return guardSettings.parse(written ?? {});
}

/** For an instance whose `guard:` has gone: reads are held to the one it had, and writes are refused. */
export function keepLastGuard(instance: Instance, written: unknown): void {
  lastGuards.set(instance, parseGuard(written));
}

function nestedGuard(data: unknown, path: DataPath): DataPath | undefined {
  if (isRecord(data) && "guard" in data) return [...path, "guard"];
  const children = Array.isArray(data) ? [...data.entries()] : isRecord(data) ? Object.entries(data) : [];
  return children.map(([key, child]) => nestedGuard(child, [...path, key])).find(Boolean);
}

/** Names the line of a "guard" key that stands inside a section, or inside this one. */
export function indentedGuard(instance: Instance, ...section: string[]): string | undefined {
  const nested = nestedGuard(instance.setting(...section), section);
  return (
    nested &&
    `${instance.placeOf(...nested)}: "guard" is indented under ${describePath(nested.slice(0, -1))}, where it guards nothing; it must start its line.`
  );
}

export function missingGuard(instance: Instance): Failure | undefined {
  if (!lastGuards.has(instance)) return undefined;
  const state = instance.has("guard")
    ? `${instance.placeOf("guard")}: "guard" has no value`
    : 'netwright.yaml has no "guard" section';
  const refused = `${state}, though this instance had a guard. Writes are refused until the owner sets one again, if only "guard: {}" for the defaults.`;
  const advice = instance.has("guard") ? undefined : indentedGuard(instance);
  return new Failure(
    "denied",
    advice ? `${refused} ${advice}` : refused,
    "The owner finds the last one in state/guard/last.json.",
  );
}

/** `*` stands for any text; nothing else is special. */
export function matchesPattern(pattern: string, text: string): boolean {
  const parts = pattern.split("*").map((part) => part.replace(/[\\^$.+?()[\]{}|]/g, "\\$&"));
  return new RegExp(`^${parts.join(".*")}$`, "s").test(text);
}

export function matchesAny(list: readonly string[], text: string): boolean {
  return list.some((pattern) => matchesPattern(pattern, text));
}

/** A refusal that names the setting which would allow the call. */
export function refusal(message: string, setting: keyof Guard, entry: string): Failure {
  return new Failure(
    "denied",
    message,
    `The owner can allow it by adding "${entry}" to guard.${setting} in netwright.yaml.`,
  );
}

/** Why the owner's settings rule a tool out, if they do. */
export function toolRefusal(guard: Guard, name: string, writes: boolean): Failure | undefined {
  if (writes && guard.readOnly) {
    const hint = "The owner can allow writes by setting guard.readOnly to false in netwright.yaml.";
    return new Failure("denied", `${name} writes, and this instance is read-only.`, hint);
  }
  if (matchesAny(guard.denyTools, name)) {
    const hint = "The owner can allow it by taking it out of guard.denyTools in netwright.yaml.";
    return new Failure("denied", `${name} is denied on this instance.`, hint);
  }
  if (guard.allowTools && !matchesAny(guard.allowTools, name)) {
    return refusal(`${name} is not among the tools allowed on this instance.`, "allowTools", name);
  }
  return undefined;
}

/** Holds a new host name, already normalised, to `guard.allowHosts`. */
export function checkHostName(instance: Instance, host: string): void {
  const allowed = guardOf(instance).allowHosts?.map((pattern) => pattern.toLowerCase());
  if (allowed && !matchesAny(allowed, host)) {
    throw refusal(`The host name ${host} is not among those allowed on this instance.`, "allowHosts", host);
  }
}

/** For what is off until the owner turns it on, such as serving files. `feature` is `<system>.<name>`. */
export function checkFeature(instance: Instance, feature: string, why: string): void {
  if (!matchesAny(guardOf(instance).allowFeatures, feature)) throw refusal(why, "allowFeatures", feature);
}

/** What is remembered of the last guard that was seen. */
export const guardMemory = z.object({
  /** The last section, as it was written. Absent when the instance has never had one. */
  guard: z.unknown().optional(),
  /** It is not in netwright.yaml now. */
  missing: z.literal(true).optional(),
  /** Who is to hear of the next edit, even if it also removes `notify:`. */
  receivers: z.array(receiver).optional(),
});

export type GuardMemory = z.output<typeof guardMemory>;
