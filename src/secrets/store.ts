import { randomBytes } from "node:crypto";
import { writeAtomic } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { registerSecret } from "./scrub.js";

export function generateSecret(): string {
  const value = randomBytes(24).toString("base64url");
  registerSecret(value);
  return value;
}

/** Saves a newly made secret and returns its reference. `name` is a label; no earlier secret is overwritten. */
export async function storeSecret(instance: Instance, name: string, value: string): Promise<string> {
  registerSecret(value);
  const file = `secrets/${name.replace(/[^\w-]+/g, "-").slice(0, 80)}-${randomBytes(3).toString("hex")}`;
  await writeAtomic(instance.path(file), value);
  return `file:${file}`;
}
