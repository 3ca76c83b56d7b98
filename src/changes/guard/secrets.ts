import { sep } from "node:path";
import { isRecord } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { isSecretReference } from "../../secrets/mask.js";
import { resolveSecret } from "../../secrets/reference.js";
import { Revealed } from "../../secrets/scrub.js";
import { storeSecret } from "../../secrets/store.js";
import { guardOf, matchesAny, refusal } from "./guard.js";

/**
 * Resolves a secret that came as a tool argument. A `file:` reference must stay inside the instance's `secrets/`.
 * With `leaves`, the value goes to a place that the agent chose, so the owner must have listed its reference.
 */
export async function resolveSecretArgument(
  instance: Instance,
  argument: string,
  { leaves }: { leaves: boolean },
): Promise<string> {
  const listed = !argument.includes("..") && matchesAny(guardOf(instance).allowSecrets, argument);
  const isFile = argument.startsWith("file:");
  if (!listed && leaves && (isFile || isSecretReference(argument))) {
    throw refusal(`The secret ${argument} would be sent to another service.`, "allowSecrets", argument);
  }
  if (!listed && isFile && !instance.path(argument.slice("file:".length)).startsWith(instance.path("secrets") + sep)) {
    throw refusal(`${argument} is outside the instance's secrets folder.`, "allowSecrets", argument);
  }
  return resolveSecret(instance, argument);
}

export interface KeptSecret {
  reference: string;
  /** Only with `guard.revealSecrets`, and then only in the tool's own result. */
  value?: Revealed;
  /** It is not where the owner wants new secrets. */
  warning?: string;
}

/** Stores a newly made secret, and returns what a result may say of it. */
export async function keepSecret(instance: Instance, name: string, value: string): Promise<KeptSecret> {
  const kept: Omit<KeptSecret, "reference"> = guardOf(instance).revealSecrets ? { value: new Revealed(value) } : {};
  const reference = await storeSecret(instance, name, value, (warning) => (kept.warning = warning));
  return { reference, ...kept };
}

/** The warnings of the new secrets among a write's result fields. */
export function secretWarnings(fields: unknown): string[] {
  if (!isRecord(fields)) return Array.isArray(fields) ? fields.flatMap(secretWarnings) : [];
  const { reference, warning } = fields;
  return reference && typeof warning === "string" ? [warning] : Object.values(fields).flatMap(secretWarnings);
}
