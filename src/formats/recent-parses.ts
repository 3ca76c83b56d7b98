// One write reads its file, edits it, checks the edit and reads it again, and the next write starts from that text. A
// large file should be parsed once for all of these. The key is the text itself, so a hand edit is always seen.

/** A smaller text is parsed faster than it is worth keeping. */
const LEAST_CHARACTERS = 16_384;
/** A parsed file is hundreds of times its size, so it is let go after this long. */
const KEEP_MS = 30_000;

/** The latest parse of each large file. Whoever gets one shares it, and must not change it. */
export class RecentParses<Parsed> {
  readonly #byFile = new Map<string, { text: string; parsed: Parsed; timer: NodeJS.Timeout }>();

  get(file: string, text: string): Parsed | undefined {
    const recent = this.#byFile.get(file);
    return recent?.text === text ? recent.parsed : undefined;
  }

  keep(file: string, text: string, parsed: Parsed): Parsed {
    if (text.length < LEAST_CHARACTERS) return parsed;
    clearTimeout(this.#byFile.get(file)?.timer);
    const timer = setTimeout(() => this.#byFile.delete(file), KEEP_MS).unref();
    this.#byFile.set(file, { text, parsed, timer });
    return parsed;
  }
}
