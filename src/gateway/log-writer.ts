import { closeSync, fstatSync, ftruncateSync, openSync, rmSync, writeFileSync } from "node:fs";
import { stat } from "node:fs/promises";
import { messageOf } from "../errors.js";
import { keepOwner, makeFolder } from "../instance/owner.js";
import { lastLineOf, logFile, logFiles, numberedLine } from "../systems/proxy/request-log.js";
import type { LogSettings } from "../systems/proxy/settings.js";
import type { Visit } from "./engine.js";
import { LogMask } from "./log-masking.js";

const BATCH_CHARACTERS = 64 * 1024;
const BATCH_MS = 100;

/** Appends whole lines or nothing, and returns the file's size. It is opened each time, in case it was removed. */
function append(path: string, text: string): number {
  const descriptor = openSync(path, "a", 0o600);
  const { size } = fstatSync(descriptor);
  try {
    if (size === 0) keepOwner(path);
    writeFileSync(descriptor, text);
    return fstatSync(descriptor).size;
  } catch (error) {
    ftruncateSync(descriptor, size);
    throw error;
  } finally {
    closeSync(descriptor);
  }
}

/** Writes the request log in batches. A log that cannot be written never holds up traffic. */
export class LogWriter {
  /** Why the last batch was lost, if it was. */
  problem: string | undefined;
  mask: LogMask;
  readonly #folder: string;
  /** Newest first. */
  readonly #files: number[];
  #settings: LogSettings;
  #written: number;
  #startsFile: boolean;
  #batch = { text: "", lines: 0 };
  #timer: NodeJS.Timeout | undefined;

  private constructor(folder: string, settings: LogSettings, files: number[], written: number, startsFile: boolean) {
    this.#folder = folder;
    this.#settings = settings;
    this.mask = new LogMask(settings.mask);
    this.#files = files;
    this.#written = written;
    this.#startsFile = startsFile;
  }

  static async open(folder: string, settings: LogSettings): Promise<LogWriter> {
    const files = await logFiles(folder);
    const [newest] = files;
    if (newest === undefined) return new LogWriter(folder, settings, files, 0, true);
    const path = logFile(folder, newest);
    const [last, { size }] = await Promise.all([lastLineOf(path), stat(path)]);
    // Nothing is appended to a line that a crash left torn.
    const finished = last?.end !== size || size >= settings.fileMegabytes * 2 ** 20;
    return new LogWriter(folder, settings, files, last?.number ?? newest, finished);
  }

  configure(settings: LogSettings): void {
    this.#settings = settings;
    this.mask = new LogMask(settings.mask);
  }

  add(visit: Visit): void {
    const batch = this.#batch;
    batch.text += numberedLine(this.#written + ++batch.lines, this.mask.jsonMembers(visit));
    if (batch.text.length >= BATCH_CHARACTERS) this.flush();
    else this.#timer ??= setTimeout(() => this.flush(), BATCH_MS);
  }

  flush(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const { text, lines } = this.#batch;
    if (lines === 0) return;
    this.#batch = { text: "", lines: 0 };
    try {
      if (this.#startsFile) this.#files.unshift(this.#written + 1);
      this.#startsFile = false;
      for (const old of this.#files.splice(this.#settings.files)) rmSync(logFile(this.#folder, old), { force: true });
      makeFolder(this.#folder);
      const size = append(logFile(this.#folder, this.#files[0] ?? 1), text);
      this.#written += lines;
      this.#startsFile = size >= this.#settings.fileMegabytes * 2 ** 20;
      this.problem = undefined;
    } catch (error) {
      this.problem = `Requests are not being logged: ${messageOf(error)}`;
    }
  }
}
