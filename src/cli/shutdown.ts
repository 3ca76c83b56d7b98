import { exitProcess } from "../instance/exit.js";
import { locksReleased } from "../instance/lock.js";
import { flushTelemetry } from "../telemetry/telemetry.js";

/** Lets a write that is under way finish, cleans up and exits, whatever sockets are still open. */
export function shutDown(cleanUp?: () => Promise<void>): void {
  void locksReleased()
    .then(cleanUp)
    .then(flushTelemetry)
    .finally(() => exitProcess(0));
}

/** Shuts down on Ctrl-C or SIGTERM. A second signal does not wait. */
export function onShutdown(cleanUp?: () => Promise<void>): void {
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => shutDown(cleanUp));
}
