import { locksReleased } from "../instance/lock.js";
import { flushTelemetry } from "../telemetry/telemetry.js";

/** On Ctrl-C or SIGTERM: lets a write that is under way finish, cleans up and exits. A second signal does not wait. */
export function onShutdown(cleanUp: () => Promise<void>): void {
  for (const signal of ["SIGINT", "SIGTERM"]) {
    process.once(signal, () => {
      void locksReleased()
        .then(cleanUp)
        .then(flushTelemetry)
        .finally(() => process.exit(0));
    });
  }
}
