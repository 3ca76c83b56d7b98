import type { Instance } from "../instance/instance.js";
import { readLocal, requireLocal } from "./local-reference.js";
import { registerSecret } from "./scrub.js";
import type { Freshness } from "./vault/vault.js";

/**
 * The value of `${ENV}`, `file:PATH`, `vault:MOUNT/PATH#KEY` or a literal, which is scrubbed from all output from
 * here on. Pass `fresh` after an upstream 401, so that a rotated secret is read again, and `secret: false` for a value
 * that results must be able to show, such as a tailnet's name.
 */
export async function resolveSecret(
  instance: Instance,
  reference: string,
  { fresh = false, secret = true }: { fresh?: Freshness; secret?: boolean } = {},
): Promise<string> {
  const value = reference.startsWith("vault:")
    ? await (await import("./vault/vault.js")).vaultOf(instance).require(reference, fresh)
    : await requireLocal(instance, reference);
  if (secret) registerSecret(value);
  return value;
}

/** Like `resolveSecret`, but what is absent gives undefined; a Vault that fails still throws. */
export async function resolveOptional(
  instance: Instance,
  reference: string | undefined,
  { fresh = false, secret = true }: { fresh?: Freshness; secret?: boolean } = {},
): Promise<string | undefined> {
  if (reference === undefined) return undefined;
  const value = reference.startsWith("vault:")
    ? await (await import("./vault/vault.js")).vaultOf(instance).find(reference, fresh)
    : await readLocal(instance, reference);
  if (secret && value !== undefined) registerSecret(value);
  return value;
}
