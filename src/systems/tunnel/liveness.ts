import { type Liveness, notLive } from "../../changes/kind.js";
import { Failure } from "../../errors.js";

/** The program is known not to run, or not to be connected, so it serves nothing. */
export function stopped(reason: string): Liveness {
  return { ...notLive(reason), stopped: true };
}

/** There is no way to ask the program. */
export function unverified(reason: string): Liveness {
  return { live: false, unverified: true, warnings: [`This is stored, but not verified. ${reason}`] };
}

/** Nothing listens there. A time-out or an error reply does not show that a program has stopped. */
export function isRefused(error: unknown): boolean {
  return error instanceof Failure && ["ECONNREFUSED", "ENOENT"].includes(String(error.details.errno));
}

/** What `check` finds, or `stopped` when the program's API is not there. */
export function unlessStopped(check: Promise<Liveness>, reason: string): Promise<Liveness> {
  return check.catch((error: unknown) => {
    if (isRefused(error)) return stopped(reason);
    throw error;
  });
}
