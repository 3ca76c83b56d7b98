import { randomBytes } from "node:crypto";
import { messageOf } from "../errors.js";
import { randomHex } from "../formats/digest.js";
import { writeAtomic } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { logLine, registerSecret } from "./scrub.js";

export function generateSecret(): string {
  const value = randomBytes(24).toString("base64url");
  registerSecret(value);
  return value;
}

/**
 * Saves a newly made secret and returns its reference. `name` is a label; no earlier secret is overwritten. `warn` is
 * told when a secret that should go to Vault goes to a file.
 */
export async function storeSecret(instance: Instance, name: string, value: string, warn = logLine): Promise<string> {
  registerSecret(value);
  const unique = `${name.replace(/[^\w-]+/g, "-").slice(0, 80)}-${randomHex(4)}`;
  const file = `secrets/${unique}`;
  if (instance.setting("vault", "storePath") !== undefined) {
    try {
      return await (await import("./vault/vault.js")).vaultOf(instance).store(unique, value);
    } catch (error) {
      // Its issuer shows a new secret once, so it must be kept somewhere.
      warn(`The new secret could not be stored in Vault, so it is in the file ${file}. ${messageOf(error)}`);
    }
  }
  await writeAtomic(instance.path(file), value);
  return `file:${file}`;
}
