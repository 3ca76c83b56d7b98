import { Console } from "node:console";
import { EventEmitter } from "node:events";
import { resolve } from "node:path";
import { PassThrough } from "node:stream";
import { BIN, builtIn, runBundle } from "./bundle.js";
import { type Clock, Timers } from "./clock.js";
import { Resources } from "./resources.js";

export interface Surroundings {
  env: Record<string, string>;
  cwd: string;
  clock: Clock;
  /** Starts a netwright command that this one spawns. Undefined leaves it to a real process. */
  startOwn(args: string[], env: Record<string, string>): InProcessCommand | undefined;
}

/** Thrown by `process.exit`, which must not return. vitest.config.ts knows it by its name. */
class ProcessExit extends Error {
  name = "ProcessExit";
}

/** `netwright ARGS` inside the test's own process. From outside it looks like a `ChildProcess`. */
export class InProcessCommand extends EventEmitter {
  stdin = new PassThrough();
  stdout = new PassThrough();
  stderr = new PassThrough();
  exitCode: number | null = null;
  connected = true;
  /** The user that it asked to become. The test's process stays who it is, since other tests share it. */
  becameUser: number | undefined;
  #process;
  #timers: Timers;
  #resources: Resources;
  #finished = false;
  #ended = false;

  constructor(args: string[], around: Surroundings) {
    super();
    this.#timers = new Timers(around.clock, this.#endIfIdle);
    this.#resources = new Resources(around.cwd, this.#endIfIdle);
    this.#process = this.#ownProcess(args, around);
    for (const output of [this.stdout, this.stderr]) output.on("error", () => undefined);
    this.stdin.once("end", this.#endIfIdle);
    const globals = { ...this.#timers.globals(), process: this.#process, console: new Console(this) };
    setImmediate(async () => {
      this.emit("spawn");
      await runBundle(globals, this.#ownModules(around)).finished;
      this.#finished = true;
      this.#endIfIdle();
    });
  }

  kill(signal = "SIGTERM") {
    if (this.#ended) return false;
    if (signal === "SIGKILL" || !this.#process.emit(signal, signal)) void this.#end(null, signal);
    return true;
  }

  disconnect() {
    this.connected = false;
  }

  unref() {}

  #ownProcess(args: string[], { env, cwd }: Surroundings) {
    const own = {
      _events: Object.create(null),
      _eventsCount: 0,
      argv: [process.execPath, BIN, ...args],
      execArgv: [],
      env: { ...env },
      cwd: () => cwd,
      stdin: this.stdin,
      stdout: this.stdout,
      stderr: this.stderr,
      send: (message, sent) => {
        this.emit("message", message);
        sent?.();
      },
      initgroups: () => undefined,
      setgroups: () => undefined,
      setgid: () => undefined,
      setuid: (uid) => void (this.becameUser = uid),
      exitCode: undefined,
      exit: (code = this.#process.exitCode ?? 0) => {
        void this.#end(code, null);
        throw new ProcessExit();
      },
    };
    return Object.create(process, Object.getOwnPropertyDescriptors(own));
  }

  #ownModules({ cwd, startOwn }: Surroundings) {
    const { env } = this.#process;
    const changed = (name: string, changes: object) => ({ [name]: () => ({ ...builtIn(name), ...changes }) });
    const spawn = (program: string, args: string[], options = {}) =>
      (args[0] === BIN && startOwn(args.slice(1), options.env ?? env)) ||
      builtIn("child_process").spawn(program, args, { ...options, env: options.env ?? env, cwd: options.cwd ?? cwd });
    return {
      process: () => this.#process,
      async_hooks: () => this.#resources.asyncHooks(),
      fs: () => this.#resources.files(),
      "fs/promises": () => this.#resources.filePromises(),
      ...Object.fromEntries(["net", "tls", "http", "https"].map((name) => [name, () => this.#resources.network(name)])),
      ...changed("os", { homedir: () => env.HOME, tmpdir: () => env.TMPDIR ?? "/tmp" }),
      ...changed("path", { resolve: (...parts) => resolve(cwd, ...parts) }),
      ...changed("timers/promises", { setTimeout: this.#timers.sleep }),
      ...changed("child_process", { spawn }),
    };
  }

  /** Node ends a process that has nothing left to wait for. */
  #endIfIdle = () => {
    if (!this.#finished || this.#ended) return;
    setImmediate(() => {
      const reading = this.stdin.readableFlowing && !this.stdin.readableEnded;
      if (reading || this.#timers.keepAlive || this.#resources.keepAlive) return;
      const hadLastWork = this.#process.emit("beforeExit");
      this.#process.removeAllListeners("beforeExit");
      if (hadLastWork) this.#endIfIdle();
      else void this.#end(this.#process.exitCode ?? 0, null);
    });
  };

  async #end(code: number | null, signal: string | null) {
    if (this.#ended) return;
    this.#ended = true;
    this.connected = false;
    this.#timers.end();
    for (const output of [this.stdout, this.stderr]) output.end().write = () => true;
    await this.#resources.end();
    await new Promise(setImmediate);
    this.exitCode = code;
    this.emit("exit", code, signal);
    this.emit("close", code, signal);
  }
}
