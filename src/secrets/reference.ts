import { Failure } from "../errors.js";
import { readText } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { registerSecret } from "./scrub.js";

async function lookUp(instance: Instance, reference: string): Promise<string> {
  const variable = /^\$\{(\w+)\}$/.exec(reference)?.[1];
  if (variable) {
    const value = instance.env[variable];
    if (!value) throw new Failure("not_configured", `The environment variable ${variable} is not set.`);
    return value;
  }
  if (reference.startsWith("file:")) {
    const path = instance.path(reference.slice("file:".length));
    const value = (await readText(path))?.text.trim();
    if (!value) throw new Failure("not_configured", `The secret file ${path} is missing or empty.`);
    return value;
  }
  if (reference.startsWith("vault:")) throw new Failure("not_configured", "Vault is not configured.");
  return reference;
}

/**
 * The value of `${ENV}`, `file:PATH`, `vault:MOUNT/PATH#KEY` or a literal, which is scrubbed from all output from
 * here on. Pass `fresh` after an upstream 401, so that a rotated secret is read again.
 */
export async function resolveSecret(
  instance: Instance,
  reference: string,
  _options: { fresh?: boolean } = {},
): Promise<string> {
  const value = await lookUp(instance, reference);
  registerSecret(value);
  return value;
}
