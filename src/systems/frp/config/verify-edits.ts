import { Failure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import type { FileEdit } from "../entries/edits.js";
import { verifyCandidate, verifyWithBinary } from "../runtime/binary.js";

/** Refuses edits that frp's `verify` turns down. Returns its complaint if it turned the file down before, too. */
export async function verifyEdits(instance: Instance, edits: readonly FileEdit[]): Promise<string | undefined> {
  let earlierRefusal: string | undefined;
  for (const { file, text } of edits) {
    const refusal = (await verifyCandidate(instance, file, text))?.refusal;
    if (refusal === undefined) continue;
    if ((await verifyWithBinary(instance, file.path))?.refusal === undefined) {
      throw new Failure("invalid_input", `frp's own verify refuses the change: ${refusal}`, "Nothing was changed.");
    }
    earlierRefusal = refusal;
  }
  return earlierRefusal;
}
