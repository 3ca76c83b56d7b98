import { type DataPath, valueAt } from "../../../formats/data.js";
import { leavesOf, mapLeaves, samePath } from "../../../formats/leaves.js";
import { isSecretName, urlPasswordsIn } from "../../../secrets/mask.js";
import { MASK, registerSecret } from "../../../secrets/scrub.js";
import type { Filled } from "./template/values.js";

/** Health check headers and a token command's environment are lists of `{name, value}`. */
function holdsSecret(data: unknown, path: DataPath): boolean {
  const key = path.at(-1);
  const name = key === "value" ? valueAt(data, [...path.slice(0, -1), "name"]) : key;
  return typeof name === "string" && isSecretName(name);
}

export function registerSecretsIn({ fields, unset }: Filled): void {
  for (const { leaf, path } of leavesOf(fields)) {
    if (typeof leaf !== "string" && typeof leaf !== "number") continue;
    if (holdsSecret(fields, path) && !unset.some((other) => samePath(other, path))) registerSecret(String(leaf));
    for (const password of urlPasswordsIn(String(leaf))) registerSecret(password);
  }
}

/** Masks what `maskSecrets` would pass: a header's value, and a secret that happens to look like a reference. */
export function redactEntry(fields: unknown): unknown {
  return mapLeaves(fields, (leaf, path) => {
    const passes = path.at(-1) === "value" || (typeof leaf === "string" && /^(\$\{|file:|vault:)/.test(leaf));
    return passes && holdsSecret(fields, path) ? MASK : leaf;
  });
}
