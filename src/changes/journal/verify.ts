import { open } from "node:fs/promises";
import { unlessMissing } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { linesBackward } from "../../instance/lines-backward.js";
import { hashOfLine, journalHead, journalPath, parseRecord } from "./journal.js";

export interface Verdict {
  valid: boolean;
  /** The records that were found whole. */
  records: number;
  problem?: string;
}

async function* wholeLines(path: string): AsyncGenerator<string> {
  for await (const { end } of linesBackward(path)) {
    const handle = await unlessMissing(open(path));
    if (handle) yield* handle.readLines({ start: 0, end: end - 1 });
    return;
  }
}

/** Finds a record that was edited, removed, added or moved. */
export async function verifyJournal(instance: Instance): Promise<Verdict> {
  const head = await journalHead.read(instance, "head");
  let records = 0;
  let prev = "";
  const broken = (reason: string): Verdict => ({
    valid: false,
    records,
    problem: `audit.jsonl:${records + 1}: ${reason}`,
  });
  for await (const line of wholeLines(journalPath(instance))) {
    const record = parseRecord(line);
    if (!record) return broken("this line is not a journal record.");
    if (record.hash !== hashOfLine(line)) return broken("this record was edited after it was written.");
    if (record.prev !== prev || record.seq !== records + 1)
      return broken("a record before this one is missing or was replaced.");
    if (record.seq === head?.seq && record.hash !== head.hash) return broken("the journal was rewritten up to here.");
    prev = record.hash;
    records++;
  }
  if (head && head.seq > records) return broken(`the journal ends here, but ${head.seq} records were written.`);
  return { valid: true, records };
}
