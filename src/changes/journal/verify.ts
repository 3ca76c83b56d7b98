import type { Instance } from "../../instance/instance.js";
import { ARCHIVE_TOOL } from "./archive.js";
import { archiveName, archivesOf, CURRENT_FILE, journalPath, linesForward } from "./files.js";
import { hashOfLine, journalHead, type JournalRecord, parseRecord } from "./journal.js";

export interface Verdict {
  valid: boolean;
  /** The records that were found whole. */
  records: number;
  /** All that is wrong, each with its file and line. */
  problem?: string;
  /** Nothing is wrong but that files made by `audit archive` have been taken away. */
  onlyArchivesMissing?: boolean;
}

interface Fault {
  text: string;
  /** The last record of a gap between two files. */
  gapEnd?: number;
}

const MOST_SHOWN = 20;

const describeRange = (from: number, to: number): string =>
  from === to ? `record ${from} is missing` : `records ${from} to ${to} are missing`;

const howToRestore = (from: number, to: number): string =>
  `If their file was moved, as by logrotate, put it back uncompressed as state/${archiveName(from, to)}.`;

/** Follows the chain, and takes it up again after each fault, so that one fault hides no other. */
class Chain {
  readonly faults: Fault[] = [];
  /** The last record of each archive that the journal knows of. */
  readonly archiveEnds = new Set<unknown>();
  records = 0;
  seq = 0;
  #hash = "";
  /** The lines since the last whole record. */
  #unreadable = 0;

  add(file: string, lineNumber: number, line: string, head: Pick<JournalRecord, "seq" | "hash"> | undefined): void {
    const report = (reason: string, gapEnd?: number): void =>
      void this.faults.push({ text: `${file}:${lineNumber}: ${reason}`, gapEnd });
    const record = parseRecord(line);
    if (!record || record.hash !== hashOfLine(line)) {
      // Nothing in it can be trusted, not even its number.
      report(record ? "this record was edited after it was written." : "this line is not a journal record.");
      this.#unreadable++;
      return;
    }
    this.records++;
    if (record.tool === ARCHIVE_TOOL) this.archiveEnds.add(record.result?.last);
    const [from, to] = [this.seq + 1 + this.#unreadable, record.seq - 1];
    if (record.seq <= this.seq) return report(`record ${record.seq} is out of place, after record ${this.seq}.`);
    if (from <= to && lineNumber === 1)
      report(`${describeRange(from, to)} before this one. ${howToRestore(from, to)}`, to);
    else if (from <= to) report(`a record before this one is missing or was moved (${describeRange(from, to)}).`);
    else if (to === this.seq && record.prev !== this.#hash) report("a record before this one was replaced.");
    if (record.seq === head?.seq && record.hash !== head.hash) report("the journal was rewritten up to here.");
    [this.seq, this.#hash, this.#unreadable] = [record.seq, record.hash, 0];
  }

  /** The first record that no line has stood for. */
  get next(): number {
    return this.seq + 1 + this.#unreadable;
  }
}

/** Finds each record that was edited, removed, added or moved, in the archives too. */
export async function verifyJournal(instance: Instance): Promise<Verdict> {
  const head = await journalHead.read(instance, "head");
  const chain = new Chain();
  let lines = 0;
  for (const { name, path } of [...(await archivesOf(instance)), { name: CURRENT_FILE, path: journalPath(instance) }]) {
    lines = 0;
    for await (const line of linesForward(path)) chain.add(name, ++lines, line, head);
  }
  const { faults, records, next } = chain;
  if (head && head.seq >= next) {
    const text = `${CURRENT_FILE}:${lines + 1}: the journal ends here, but ${head.seq} records were written: ${describeRange(next, head.seq)}.`;
    faults.push({ text: lines === 0 ? `${text} ${howToRestore(next, head.seq)}` : text });
  }
  if (faults.length === 0) return { valid: true, records };
  const shown = faults.slice(0, MOST_SHOWN).map(({ text }) => text);
  const rest =
    faults.length > MOST_SHOWN
      ? `There are ${faults.length - MOST_SHOWN} more faults.`
      : `The rest was checked: ${records} records are whole.`;
  const onlyArchivesMissing = faults.every(({ gapEnd }) => gapEnd !== undefined && chain.archiveEnds.has(gapEnd));
  return {
    valid: false,
    records,
    problem: [...shown, rest].join(" "),
    onlyArchivesMissing: onlyArchivesMissing || undefined,
  };
}
