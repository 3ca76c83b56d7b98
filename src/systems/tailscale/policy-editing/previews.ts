import { canonicalJson } from "../../../formats/data.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import type { StoredPolicy } from "../api/model.js";

// A replacement is previewed in one call and confirmed in the next. What was confirmed is the diff of the first, so
// the process remembers which stored policy that diff started from.
const previewOf = perInstance((): { last?: { proposed: string; base: StoredPolicy } } => ({}));

/** Notes this preview, and returns the stored policy of the one before it, if that proposed the same. */
export function notePreview(instance: Instance, policy: unknown, base: StoredPolicy): StoredPolicy | undefined {
  const memory = previewOf(instance);
  const { last } = memory;
  memory.last = { proposed: canonicalJson(policy), base };
  return last?.proposed === memory.last.proposed ? last.base : undefined;
}

export function forgetPreview(instance: Instance): void {
  previewOf(instance).last = undefined;
}
