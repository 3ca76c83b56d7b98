import { readFileSync } from "node:fs";
import { hostname, uptime } from "node:os";

let known: string | undefined;

/**
 * The same for as long as uptimes can be compared. Only Linux names its boots. Elsewhere the host's name stands in,
 * which is safe for a deadline: after a reboot, less uptime has passed than real time.
 */
export function bootId(): string {
  try {
    return (known ??= readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim());
  } catch {
    return (known = hostname());
  }
}

/** When the machine started, by the clock as it is now. Setting the clock moves it. */
export const bootTime = (): number => Date.now() - uptime() * 1000;
