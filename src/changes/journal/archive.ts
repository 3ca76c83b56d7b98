import { existsSync } from "node:fs";
import { rename } from "node:fs/promises";
import { dirname } from "node:path";
import { Failure } from "../../errors.js";
import { syncDirectory } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { makeFolder } from "../../instance/owner.js";
import { recordAction } from "../apply/owner-action.js";
import type { WriteContext } from "../write-context.js";
import { archiveName, journalPath } from "./files.js";
import { endsOf, withJournalLock } from "./journal.js";

export const ARCHIVE_TOOL = "audit archive";

export interface Archived {
  file: string;
  /** The numbers of its first and last records. */
  first: number;
  last: number;
}

async function moveToArchive(instance: Instance): Promise<Archived> {
  const current = journalPath(instance);
  const ends = await endsOf(current);
  if (!ends) throw new Failure("conflict", `${current} was moved or emptied a moment ago.`);
  const [first, last] = [ends.first.seq, ends.last.seq];
  const file = instance.path("state", archiveName(first, last));
  if (existsSync(file)) throw new Failure("conflict", `${file} exists, and an archive is never replaced.`);
  makeFolder(dirname(file));
  await rename(current, file);
  await syncDirectory(dirname(file));
  return { file, first, last };
}

/** Starts a new journal file, whose first record goes on from the last of the old. Undefined when there is none to end. */
export async function archiveJournal(context: WriteContext): Promise<Archived | undefined> {
  const { instance } = context;
  if (!(await endsOf(journalPath(instance)))) return undefined;
  const action = {
    tool: ARCHIVE_TOOL,
    summary: "Start a new journal file",
    howToRevert: "an archive stays part of the journal, so there is nothing to put back.",
  };
  return recordAction(context, action, () => withJournalLock(instance, () => moveToArchive(instance)));
}
