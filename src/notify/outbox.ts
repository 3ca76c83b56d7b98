import { z } from "zod";
import { messageOf } from "../errors.js";
import { digestOf } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import { maskUrlPasswords } from "../secrets/mask.js";
import { logLine, scrubText } from "../secrets/scrub.js";
import { question } from "./buttons.js";
import { EVENTS, receiver } from "./settings.js";
import { shortened } from "./text.js";

const storedNotice = z.object({
  event: z.enum([...EVENTS, "approval_outcome"]),
  summary: z.string(),
  changeId: z.string().optional(),
  queuedAt: z.number(),
  /** What an approver's phone shows in place of the summary, with buttons. */
  question: question.optional(),
  /** The id of the only receiver that gets it, whatever its `events`. */
  onlyTo: z.string().optional(),
  /** They are told too, even if netwright.yaml no longer names them. */
  formerReceivers: z.array(receiver).optional(),
});

export type Notice = z.output<typeof storedNotice>;

/** What has yet to reach every receiver. Any process adds to it, and only the keeper takes from it. */
export const outbox = recordStore("outbox", storedNotice, 2);

/**
 * `NOTICE-RECEIVER` says that one receiver has a notice. `NOTICE` replaces those when all have it, and stays, so that
 * the same notice is not queued again.
 */
export const deliveries = recordStore("deliveries", z.object({ at: z.number() }));

/** Discord takes 2,000 characters, and ntfy 4,096 bytes. */
const LONGEST_SUMMARY = 1200;

export interface Announcement extends Omit<Notice, "queuedAt"> {
  /** Names the occurrence: an event is sent once for each key. */
  key: string;
}

/** Puts an event in the outbox, and tells whether it is new there. It never throws. */
export async function enqueue(instance: Instance, { key, ...notice }: Announcement): Promise<boolean> {
  const { event, summary, formerReceivers } = notice;
  if (!instance.setting("notify") && !formerReceivers?.length) return false;
  try {
    const id = digestOf(`${event} ${key}`, 32);
    if ((await outbox.read(instance, id)) ?? (await deliveries.read(instance, id))) return false;
    // The keeper sends it, and does not know the secrets that this process has resolved.
    const shown = shortened(maskUrlPasswords(scrubText(summary)), LONGEST_SUMMARY);
    await outbox.write(instance, id, { ...notice, summary: shown, queuedAt: Date.now() });
    return true;
  } catch (error) {
    logLine(`The notification of ${event} could not be queued: ${messageOf(error)}`);
    return false;
  }
}

/** Hands an event to the keeper, for the receivers under `notify:`. It never throws, and waits for no receiver. */
export async function announce(instance: Instance, announcement: Announcement): Promise<void> {
  if (!(await enqueue(instance, announcement))) return;
  const { ensureKeeper } = await import("../host/keeper-control.js");
  // The keeper applies what a phone approves, and needs this process's credentials for that.
  const { question: asked, changeId } = announcement;
  await ensureKeeper(instance, asked && changeId ? [changeId] : []).catch((error: unknown) =>
    logLine(`A notification waits to be sent: ${messageOf(error)}`),
  );
}
