import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { text as readAll } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished } from "vitest";
import { stringify } from "yaml";
import { BIN } from "./in-process/bundle.js";
import { Clock } from "./in-process/clock.js";
import { InProcessCommand } from "./in-process/command.js";

export { BIN };

/** An instance in a temporary directory. It inherits none of the developer's credentials or settings. */
export class TestInstance {
  dir = realpathSync(mkdtempSync(join(tmpdir(), "netwright-")));
  env: Record<string, string>;
  /** Whether commands get a process of their own, as they do in benchmarks and with real servers. */
  spawns = !process.env.VITEST || Boolean(process.env.NETWRIGHT_TEST_SPAWN);
  /** The background commands that stay in-process when an in-process command spawns them. */
  inProcess = new Set(["keeper"]);
  /** The in-process commands that have not ended, with their arguments. */
  running = new Map<InProcessCommand, string[]>();
  /** The time of all in-process commands. */
  clock = new Clock();
  /** The folder that names the processes which it sees. It is outside, since some tests list the instance. */
  #processList = `${this.dir}.processes`;
  #cleanUps: (() => unknown)[] = [];

  constructor(settings?: object | string, env: Record<string, string> = {}) {
    // With a root of its own, it does not notice the frpc or cloudflared that this machine happens to have.
    const own = { HOME: this.dir, NETWRIGHT_INSTANCE: this.dir, NETWRIGHT_DISCOVERY_ROOT: this.path("machine") };
    // No test sees what this machine happens to run: FakeProc adds sockets, and `showProcess` adds processes.
    const proc = process.env.VITEST && {
      NETWRIGHT_PROC: this.path("proc"),
      NETWRIGHT_PROCESS_LIST: process.env.NETWRIGHT_PROCESS_LIST ?? this.#processList,
    };
    // An empty list would mean that the system hides its processes. No process has this id.
    this.showProcess(0);
    this.env = { PATH: process.env.PATH ?? "", ...own, ...proc, ...env };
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

  /** Lets netwright find a process that the test has started. */
  showProcess(pid: number) {
    mkdirSync(join(this.#processList, String(pid)), { recursive: true });
  }

  /** For tests of signals, kills, process ids and what happens at exit. */
  withRealProcesses() {
    this.spawns = true;
    return this;
  }

  /** Starts the built command. Only a new process reads Node's own variables, such as NODE_OPTIONS. */
  start(args: string[], { env = this.env, cwd = this.dir } = {}) {
    if (this.spawns || Object.keys(env).some((name) => name.startsWith("NODE_")))
      return spawn(process.execPath, [BIN, ...args], { env, cwd });
    const startOwn = (own: string[], ownEnv: Record<string, string>) =>
      own.some((arg) => this.inProcess.has(arg)) ? this.start(own, { env: ownEnv }) : undefined;
    const command = new InProcessCommand(args, { env, cwd, clock: this.clock, startOwn });
    this.running.set(command, args);
    return command.once("exit", () => this.running.delete(command));
  }

  /** Runs the built command to its end. */
  async cli(...args: string[]): Promise<{ code: number; stdout: string; stderr: string }> {
    const command = this.start(args);
    command.stdin.end();
    const ended = once(command, "close");
    const [stdout, stderr, [code]] = await Promise.all([readAll(command.stdout), readAll(command.stderr), ended]);
    return { code: code ?? 1, stdout, stderr };
  }

  /** Undefined when none runs. One that runs in-process has the test's own. */
  async keeperPid(): Promise<number | undefined> {
    const socket = connect(this.path("state/keeper/control.sock"));
    socket.write("{}\n");
    return readAll(socket)
      .then((reply) => JSON.parse(reply).pid)
      .catch(() => undefined);
  }

  /** Runs before the directory is removed, last first. */
  beforeRemoval(cleanUp: () => unknown) {
    this.#cleanUps.unshift(cleanUp);
  }

  async remove() {
    for (const cleanUp of this.#cleanUps) await cleanUp();
    for (const command of this.running.keys()) {
      command.kill("SIGKILL");
      await once(command, "exit");
    }
    rmSync(this.#processList, { recursive: true, force: true });
    // A process that is still starting or stopping may write there meanwhile, so the folder is listed again.
    for (let tries = 1; ; tries++) {
      const keeper = await this.keeperPid();
      try {
        if (keeper && keeper !== process.pid) process.kill(keeper, "SIGKILL");
        return rmSync(this.dir, { recursive: true, force: true });
      } catch (error) {
        if (tries === 50) throw error;
        await sleep(100);
      }
    }
  }
}

/** An instance that is removed when the running test ends. In `beforeAll`, use the class. */
export function newInstance(settings?: object | string, env?: Record<string, string>) {
  const instance = new TestInstance(settings, env);
  onTestFinished(() => instance.remove());
  return instance;
}
