import { z } from "zod";
import { checkFeature, guardOf, matchesAny } from "../../changes/guard/guard.js";
import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { LIMITS } from "../../limits.js";
import { askGatewayFor } from "./control-socket.js";
import { type LoggedRequest, loggedRequest } from "./request-log.js";

export const CAPTURE_FEATURE = "gateway.capture";

export const requestId = z.string().regex(/^\w{1,40}$/, "expected the id of a row of get_request_logs");

const shownBody = z.object({
  body: z.string(),
  /** Why the body is not whole, or not shown. */
  note: z.string().optional(),
});

/** A captured request and its reply, masked. */
const captureView = loggedRequest.extend({
  ...shownBody.shape,
  reply: shownBody.extend({ headers: loggedRequest.shape.headers }),
  /** Where its route leads now. */
  target: z.string(),
  whyNotReplayable: z.string().optional(),
});

export type ShownBody = z.output<typeof shownBody>;
export type CaptureView = z.output<typeof captureView>;

export function mayCapture(instance: Instance): boolean {
  return matchesAny(guardOf(instance).allowFeatures, CAPTURE_FEATURE);
}

export function checkCaptureAllowed(instance: Instance): void {
  checkFeature(instance, CAPTURE_FEATURE, "Capturing keeps the bodies of requests and replies, and shows them.");
}

async function ask(instance: Instance, command: "capture" | "replay", id: string): Promise<unknown> {
  checkCaptureAllowed(instance);
  const answer = await askGatewayFor(instance, command, id);
  if (answer !== undefined) return answer;
  throw new Failure("not_found", "The gateway is not running, and captured requests last only as long as it does.");
}

export async function readCapture(instance: Instance, id: string): Promise<CaptureView> {
  return captureView.parse(await ask(instance, "capture", id));
}

/** Returns the new request, once it has ended. */
export async function replayCapture(instance: Instance, id: string): Promise<LoggedRequest> {
  return loggedRequest.parse(await ask(instance, "replay", id));
}

/** As much of both bodies as fits in a result. The cursor counts the characters that earlier pages showed. */
export function pageOfCapture(
  capture: CaptureView,
  cursor = "0",
): { items: CaptureView[]; total: number; nextCursor?: string } {
  if (!/^\d+$/.test(cursor)) throw new Failure("invalid_input", '"cursor" is not one that this list gave.');
  const start = Number(cursor);
  const { body, reply } = capture;
  for (let length: number = LIMITS.resultBytes; ; length = Math.floor(length * 0.8)) {
    const end = start + length;
    const item = { ...capture, body: body.slice(start, end), reply: { ...reply, body: reply.body.slice(start, end) } };
    if (length > 100 && Buffer.byteLength(JSON.stringify(item)) > LIMITS.resultBytes - 1000) continue;
    const more = end < Math.max(body.length, reply.body.length);
    return { items: [item], total: 1, nextCursor: more ? String(end) : undefined };
  }
}
