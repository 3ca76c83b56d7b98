import { spawn } from "node:child_process";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

export interface StartOptions {
  /** The whole environment besides PATH: a server inherits none of the developer's settings. */
  env?: Record<string, string>;
  cwd?: string;
  /** It is up when this loopback port accepts, its output matches, or the function gives true. */
  ready: number | RegExp | (() => unknown);
  timeoutMs?: number;
}

export function accepts(port: number): Promise<boolean> {
  return new Promise((done) => {
    const socket = connect(port, "127.0.0.1", () => done(Boolean(socket.destroy())));
    socket.on("error", () => done(false));
  });
}

/** Starts a server in the foreground and waits until it is up. `stop` ends it with its children. */
export async function startServer(program: string, args: string[], options: StartOptions) {
  const { cwd, ready, timeoutMs = 60_000 } = options;
  const env = { PATH: process.env.PATH, ...options.env };
  const child = spawn(program, args, { cwd, env, detached: true, stdio: ["ignore", "pipe", "pipe"] });
  let output = "";
  let running = true;
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (output += chunk));
  const ended = new Promise((done) => {
    child.on("exit", done).on("error", (error) => done((output += error.message)));
  }).then(() => (running = false));

  // vitest ends a worker without running its exit handlers. The pipe to this shell closes however the worker ends.
  const script = 'read -r _; kill -s KILL -- "-$0"';
  const watchdog = child.pid
    ? spawn("/bin/sh", ["-c", script, String(child.pid)], { detached: true, stdio: ["pipe", "ignore", "ignore"] })
    : undefined;

  async function stop() {
    if (running && child.pid) process.kill(-Number(child.pid), "SIGTERM");
    await Promise.race([ended, sleep(5000, undefined, { ref: false })]);
    watchdog?.stdin.end();
    await ended;
  }

  async function isUp() {
    if (typeof ready === "number") return accepts(ready);
    return ready instanceof RegExp ? ready.test(output) : ready();
  }

  const deadline = Date.now() + timeoutMs;
  while (!(await isUp().catch(() => false))) {
    if (!running || Date.now() > deadline) {
      const what = running ? "did not come up" : "ended";
      await stop();
      throw new Error(`${program} ${what}:\n${output.slice(-4000)}`);
    }
    await sleep(50);
  }
  return { pid: child.pid, output: () => output, stop };
}
