import { resolveSecretArgument } from "../../../changes/guard/secrets.js";
import { Failure } from "../../../errors.js";
import { describePath, isRecord, valueAt } from "../../../formats/data.js";
import { leavesOf, mapFields } from "../../../formats/leaves.js";
import type { Instance } from "../../../instance/instance.js";
import { MASK } from "../../../secrets/scrub.js";
import type { Fields } from "./keys.js";

/** The keys that take a reference. Anywhere else, such as in a header, its value could be read back. */
export const BY_REFERENCE = new Set([
  "secretKey",
  "httpPassword",
  "loadBalancer.groupKey",
  "plugin.password",
  "plugin.httpPassword",
]);

/** Resolves references to secrets. A masked value, sent back as it was shown, means the one in `earlier`. */
export async function withSecrets(instance: Instance, given: Fields, earlier: Fields = {}): Promise<Fields> {
  const resolved = new Map<string, unknown>();
  for (const { leaf, path } of leavesOf(given)) {
    const key = describePath(path);
    if (leaf === MASK) {
      // Under another header name, the value would no longer be masked.
      const name = [...path.slice(0, -1), "name"];
      const moved = path.at(-1) === "value" && valueAt(earlier, name) !== valueAt(given, name);
      if (moved || valueAt(earlier, path) === undefined)
        throw new Failure(
          "invalid_input",
          `"${key}" is the mask ${MASK}, and the entry has no earlier value there to keep.`,
          "Give a reference to the secret.",
        );
      resolved.set(key, valueAt(earlier, path));
    } else if (typeof leaf === "string" && leaf && BY_REFERENCE.has(key)) {
      resolved.set(key, await resolveSecretArgument(instance, leaf, { leaves: false }));
    }
  }
  return mapFields(given, (leaf, path) => resolved.get(describePath(path)) ?? leaf);
}

/** `{"transport.useEncryption": true}`, as frp's docs write it, becomes nested. Keys further down may hold dots. */
export function nestDottedKeys(given: Fields): Fields {
  const merge = (into: unknown, [key, ...rest]: string[], value: unknown): unknown => {
    if (key === undefined) return isRecord(into) && isRecord(value) ? { ...into, ...value } : value;
    return { ...(isRecord(into) ? into : {}), [key]: merge(valueAt(into, [key]), rest, value) };
  };
  const nested = Object.entries(given).reduce<unknown>(
    (all, [key, value]) => merge(all, key.split(".", 16), value),
    {},
  );
  return isRecord(nested) ? nested : {};
}
