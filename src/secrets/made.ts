import { Failure } from "../errors.js";
import type { Instance } from "../instance/instance.js";
import { resolveOptional } from "./reference.js";

/** The two forms of reference that `storeSecret` returns. */
const MADE = /^(?:file:secrets\/[\w-]+-[\da-f]{8}|vault:[^#]+-[\da-f]{8}#value)$/;

/** The references of the secrets that netwright made, anywhere in a write's result. */
export function madeSecretsIn(result: unknown): string[] {
  if (typeof result === "string") return MADE.test(result) ? [result] : [];
  return typeof result === "object" && result ? [...new Set(Object.values(result).flatMap(madeSecretsIn))] : [];
}

/** For the owner alone: no tool may call it. It reads no other file, variable or Vault path. */
export async function readMadeSecret(instance: Instance, reference: string): Promise<string> {
  if (!MADE.test(reference)) {
    const hint = 'Give the reference from the result of the change, such as "file:secrets/frp-web-1a2b3c4d".';
    throw new Failure("invalid_input", "That is not the reference of a secret that netwright made.", hint);
  }
  const value = await resolveOptional(instance, reference, { fresh: true });
  if (value === undefined) throw new Failure("not_found", `There is no secret at ${reference}.`);
  return value;
}
