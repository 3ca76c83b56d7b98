// A signed body is held in memory until it is whole, since no backend may see any of it before its check. Anyone can
// send one, so there is a limit on each, on all together, and on how long one may take.

import { explain } from "../../explanations.js";
import type { Exchange } from "../exchange.js";

/** GitHub's own limit for a delivery. */
const MOST_BODY_BYTES = 25 * 1024 * 1024;
const MOST_HELD_BYTES = 4 * MOST_BODY_BYTES;
/** Senders themselves give up after 3 to 30 seconds. */
const STALL_MS = 10_000;
const DEADLINE_MS = 60_000;
const AND_CLOSE = { connection: "close" };

/** Each body that is being received, with the name of its route. */
const held = new Map<Exchange, string>();
let heldBytes = 0;

/** The largest body of the route that holds the most, so that no route starves another, and a small delivery passes. */
function firstToDrop(): Exchange | undefined {
  const byRoute = new Map<string, number>();
  for (const [{ bytesUp }, route] of held) byRoute.set(route, (byRoute.get(route) ?? 0) + bytesUp);
  const weight = (route: string): number => byRoute.get(route) ?? 0;
  return [...held].toSorted(([a, ofA], [b, ofB]) => weight(ofB) - weight(ofA) || b.bytesUp - a.bytesUp)[0]?.[0];
}

function drop(exchange: Exchange, status: number, explanation: string, headers = {}): void {
  exchange.refuse(status, explanation, headers);
  exchange.cancel?.();
}

function refuseSize(exchange: Exchange): void {
  drop(exchange, 413, `A signed body may have ${MOST_BODY_BYTES} bytes at most.`);
}

/** Undefined when the request was refused or its client left. */
export async function readWholeBody(exchange: Exchange, route: string): Promise<Buffer | undefined> {
  const { request } = exchange;
  if (Number(request.headers["content-length"]) > MOST_BODY_BYTES) refuseSize(exchange);
  if (exchange.ended) return undefined;
  const chunks: Buffer[] = [];
  const tooSlow = `A signed body must arrive within ${DEADLINE_MS / 1000} s.`;
  const stall = setTimeout(() => drop(exchange, 408, explain.stalled(STALL_MS), AND_CLOSE), STALL_MS);
  const deadline = setTimeout(() => drop(exchange, 408, tooSlow, AND_CLOSE), DEADLINE_MS);
  return new Promise((resolve) => {
    const finish = (): void => {
      if (!held.delete(exchange)) return;
      request.off("data", take).off("end", finish);
      clearTimeout(stall);
      clearTimeout(deadline);
      exchange.cancel = undefined;
      heldBytes -= exchange.bytesUp;
      resolve(exchange.ended ? undefined : Buffer.concat(chunks));
    };
    const take = (chunk: Buffer): void => {
      stall.refresh();
      chunks.push(chunk);
      exchange.bytesUp += chunk.length;
      heldBytes += chunk.length;
      if (exchange.bytesUp > MOST_BODY_BYTES) refuseSize(exchange);
      else if (heldBytes > MOST_HELD_BYTES)
        drop(firstToDrop() ?? exchange, 503, "Too many signed bodies are being received at once.");
    };
    held.set(exchange, route);
    exchange.cancel = finish;
    exchange.askForBody();
    request.on("data", take).on("end", finish).resume();
  });
}
