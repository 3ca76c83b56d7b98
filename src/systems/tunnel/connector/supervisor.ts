import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { Failure, messageOf, toFailure } from "../../../errors.js";
import type { Endpoint } from "../../../formats/address.js";
import { endGroupWithThisProcess, POSIX } from "../../../host/process-group.js";
import { logLine } from "../../../secrets/scrub.js";
import { readyConnections } from "../ingress/connector.js";
import type { Launch } from "./launch.js";

export interface Supervision {
  /** Asked before each start, so that a changed file or a rotated token is picked up. */
  launch(): Promise<Launch>;
  /** A connector that has no connection for this long is restarted. */
  unhealthyMs: number;
  onLine(line: string): void;
  /** The connector has ended, and will be started again. */
  onDown?(reason: string): void;
  /** How long it may take to end when it is asked to. */
  graceMs?: number;
  /** Ends the connector, and the supervision. */
  signal: AbortSignal;
}

const FIRST_WAIT_MS = 1000;
const LONGEST_WAIT_MS = 60_000;
/** A connector that stayed up this long is next restarted after the shortest wait. */
const STABLE_MS = 60_000;
/** After SIGTERM, cloudflared gives open requests 30 s. */
const GRACE_MS = 35_000;

function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal }).catch(() => undefined);
}

/** Returns true once the connector has been without a connection for too long, or false when `signal` ends the watch. */
async function goesUnhealthy(metrics: Endpoint, unhealthyMs: number, signal: AbortSignal): Promise<boolean> {
  // Not the wall clock, which jumps when a laptop wakes.
  let lastHealthy = performance.now();
  let connected = false;
  for (;;) {
    await pause(Math.min(unhealthyMs / 4, connected ? 10_000 : 1000), signal);
    if (signal.aborted) return false;
    const healthy = Boolean(await readyConnections(metrics));
    if (healthy !== connected) logLine(healthy ? "The connector is connected." : "The connector lost its connections.");
    connected = healthy;
    if (healthy) lastHealthy = performance.now();
    else if (performance.now() - lastHealthy > unhealthyMs) return true;
  }
}

/** Runs one connector to its end, and says why it ended. */
async function runOnce(
  { program, args, cwd, env, metrics, observer }: Launch,
  supervision: Supervision,
): Promise<string> {
  const { execa } = await import("execa");
  const watchdog = new AbortController();
  const child = execa(program, args, {
    cwd,
    env,
    extendEnv: false,
    stdin: "ignore",
    all: true,
    buffer: false,
    reject: false,
    // execa's clean-up would end this process on SIGTERM at once, before the connector has drained.
    cleanup: false,
    // Ctrl-C goes to the terminal's whole group. With our SIGTERM that would be two signals, which ends the drain.
    detached: POSIX,
    cancelSignal: AbortSignal.any([supervision.signal, watchdog.signal]),
    forceKillAfterDelay: supervision.graceMs ?? GRACE_MS,
  });
  const endGroup = endGroupWithThisProcess(child.pid);
  let fault: Failure | undefined;
  createInterface({ input: child.all }).on("line", (line) => {
    supervision.onLine(line);
    observer?.onLine(line).catch((error: unknown) => {
      fault = toFailure(error);
      watchdog.abort();
    });
  });
  const watching = goesUnhealthy(metrics, supervision.unhealthyMs, watchdog.signal).finally(() => watchdog.abort());
  const result = await child;
  endGroup();
  watchdog.abort();
  if (fault) throw fault;
  await observer?.onEnd();
  if (result.code === "ENOENT" || result.code === "EACCES") {
    const hint = 'Install cloudflared, or name it with --binary or the tunnel\'s "binary" in netwright.yaml.';
    throw new Failure("not_configured", `${program} cannot be run (${result.code}).`, hint);
  }
  if (await watching) return "The connector had no connection for too long.";
  return `The connector ended with ${result.signal ?? `status ${result.exitCode}`}.`;
}

/** Keeps a connector running. A fault at the first start ends the command; after a later one it tries again. */
export async function supervise(supervision: Supervision): Promise<void> {
  const { signal } = supervision;
  const attempt = async (): Promise<string> => runOnce(await supervision.launch(), supervision);
  let wait = FIRST_WAIT_MS;
  for (let first = true; !signal.aborted; first = false) {
    const started = performance.now();
    const reason = await (first ? attempt() : attempt().catch(messageOf));
    if (signal.aborted) return;
    if (performance.now() - started > supervision.unhealthyMs + STABLE_MS) wait = FIRST_WAIT_MS;
    supervision.onDown?.(reason);
    logLine(`${reason} Starting it again in ${wait / 1000} s.`);
    await pause(wait, signal);
    wait = Math.min(wait * 2, LONGEST_WAIT_MS);
  }
}
