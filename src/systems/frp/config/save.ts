import { Failure } from "../../../errors.js";
import { readText, writeText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import type { FileEdit } from "../entries/edits.js";
import { verifyCandidate, verifyWithBinary } from "../runtime/binary.js";

/** Refuses edits that frp's `verify` turns down. Returns its complaint if it turned the file down before, too. */
export async function verifyEdits(instance: Instance, edits: readonly FileEdit[]): Promise<string | undefined> {
  let standing: string | undefined;
  for (const { file, text } of edits) {
    const refusal = (await verifyCandidate(instance, file, text))?.refusal;
    if (refusal === undefined) continue;
    if ((await verifyWithBinary(instance, file.path))?.refusal === undefined) {
      throw new Failure("invalid_input", `frp's own verify refuses the change: ${refusal}`, "Nothing was changed.");
    }
    standing = refusal;
  }
  return standing;
}

async function replace(file: FileEdit["file"], from: string, to: string): Promise<void> {
  if ((await readText(file.path))?.text !== from) {
    throw new Failure(
      "conflict",
      `${file.name} was saved by someone else during this change.`,
      "Check it, and try again.",
    );
  }
  await writeText(file.path, to, file.encoding);
}

/** Writes all of the files or none. Returns what puts their earlier bytes back. */
export async function saveEdits(edits: readonly FileEdit[]): Promise<() => Promise<void>> {
  const saved: FileEdit[] = [];
  const revert = async (): Promise<void> => {
    for (const { file, text } of saved) await replace(file, text, file.text);
  };
  try {
    for (const edit of edits) {
      await replace(edit.file, edit.file.text, edit.text);
      saved.push(edit);
    }
  } catch (error) {
    await revert();
    throw error;
  }
  return revert;
}
