import { execFile } from "node:child_process";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";

export const BIN = resolve(import.meta.dirname, "../../dist/netwright.js");

/** An instance in a temporary directory. It inherits none of the developer's credentials or settings. */
export class TestInstance {
  dir = realpathSync(mkdtempSync(join(tmpdir(), "netwright-")));
  env: Record<string, string>;
  #cleanUps: (() => unknown)[] = [];

  constructor(settings?: object | string, env: Record<string, string> = {}) {
    this.env = { PATH: process.env.PATH ?? "", HOME: this.dir, NETWRIGHT_INSTANCE: this.dir, ...env };
    if (settings) this.configure(settings);
  }

  configure(settings: object | string) {
    this.write("netwright.yaml", typeof settings === "string" ? settings : stringify(settings));
  }

  path(...parts: string[]) {
    return join(this.dir, ...parts);
  }

  write(file: string, content: string | Uint8Array, mode = 0o644) {
    mkdirSync(dirname(this.path(file)), { recursive: true });
    writeFileSync(this.path(file), content, { mode });
  }

  read(file: string) {
    return readFileSync(this.path(file), "utf8");
  }

  journal() {
    return this.read("state/audit.jsonl")
      .split("\n")
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  }

  /** The files that hold a text, relative to the instance. */
  filesContaining(text: string) {
    return readdirSync(this.dir, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => join(entry.parentPath, entry.name).slice(this.dir.length + 1))
      .filter((file) => !file.includes(".lock") && this.read(file).includes(text));
  }

  /** Runs the built command. */
  cli(...args: string[]): Promise<{ code: number; stdout: string; stderr: string }> {
    return new Promise((done) => {
      const options = { env: this.env, cwd: this.dir, maxBuffer: 2 ** 26 };
      execFile(process.execPath, [BIN, ...args], options, (error, stdout, stderr) =>
        done({ code: error ? Number(error.code ?? 1) : 0, stdout, stderr }),
      ).stdin?.end();
    });
  }

  /** Runs before the directory is removed, last first. */
  beforeRemoval(cleanUp: () => unknown) {
    this.#cleanUps.unshift(cleanUp);
  }

  async remove() {
    for (const cleanUp of this.#cleanUps) await cleanUp();
    rmSync(this.dir, { recursive: true, force: true, maxRetries: 3 });
  }
}

/** An instance that is removed when the running test ends. In `beforeAll`, use the class. */
export function newInstance(settings?: object | string, env?: Record<string, string>) {
  const instance = new TestInstance(settings, env);
  onTestFinished(() => instance.remove());
  return instance;
}
