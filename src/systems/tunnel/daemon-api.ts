import { z } from "zod";
import type { ReservedEndpoint } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { parseDuration } from "../../formats/duration.js";
import { poll } from "../../http/poll.js";
import type { TunnelStatus } from "./provider.js";
import { endpointIn } from "./route-target.js";

export const apiUrl = z.url({ protocol: /^https?$/, error: 'expected a URL such as "http://127.0.0.1:4040"' });

export function reservedAt(url: string | undefined, what: string): ReservedEndpoint[] {
  const endpoint = endpointIn(url ?? "");
  return endpoint ? [{ ...endpoint, what }] : [];
}

/** The answer, or undefined when the daemon does not answer at all. */
export async function unlessDown<T>(answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof Failure && error.code === "unavailable") return undefined;
    throw error;
  }
}

/** A daemon that cannot be reached is a state to report, and no error. */
export async function statusOrDown(status: Promise<TunnelStatus>, advice: string): Promise<TunnelStatus> {
  return (await unlessDown(status)) ?? { state: "down", detail: advice };
}

/** Whether a condition comes true within a duration such as "10s". */
export function comesTrue(condition: () => Promise<boolean>, within: string): Promise<boolean> {
  return poll(parseDuration(within) ?? 0, condition, Boolean);
}
