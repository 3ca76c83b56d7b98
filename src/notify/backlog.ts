import { z } from "zod";
import { digestOf } from "../formats/digest.js";
import { backOff, pause } from "../instance/back-off.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";
import { deliveries, type Notice, outbox } from "./outbox.js";
import { type Receiver, receiversOf } from "./settings.js";

export const sendAgain = backOff(1000, 15 * 60_000);
const GIVE_UP_MS = 7 * 86_400_000;

/** The receivers whose last message failed. */
export const failingReceivers = recordStore("receivers", pause.extend({ problem: z.string() }));

export const receiverId = ({ format, url }: Receiver): string => digestOf(`${format} ${url}`, 16);

export interface Queue {
  receiver: Receiver;
  /** Oldest first. */
  notices: (Notice & { id: string })[];
  retryAt: number;
}

export interface Backlog {
  /** Those that are not empty. */
  queues: Queue[];
  /** The notices in the outbox that no receiver waits for. */
  finished: string[];
}

export async function backlogOf(instance: Instance): Promise<Backlog> {
  const ids = await outbox.names(instance);
  if (ids.length === 0) return { queues: [], finished: [] };
  const delivered = new Set(await deliveries.names(instance));
  const open: Queue["notices"] = [];
  for (const id of ids) {
    // One that cannot be read holds up no other.
    const notice = delivered.has(id) ? undefined : await outbox.find(instance, id);
    if (notice && Date.now() - notice.queuedAt < GIVE_UP_MS) open.push({ ...notice, id });
  }
  open.sort((a, b) => a.queuedAt - b.queuedAt);
  const queues: Queue[] = [];
  const current = receiversOf(instance);
  const former = open.flatMap(({ formerReceivers = [] }) => formerReceivers);
  for (const [own, receiver] of new Map([...former, ...current].map((each) => [receiverId(each), each]))) {
    const isFor = ({ event, onlyTo, formerReceivers = [] }: Notice): boolean =>
      onlyTo
        ? onlyTo === own
        : [...current, ...formerReceivers].some(
            (each) => receiverId(each) === own && each.events.some((wanted) => wanted === event),
          );
    const notices = open.filter((notice) => isFor(notice) && !delivered.has(`${notice.id}-${own}`));
    if (notices.length === 0) continue;
    queues.push({ receiver, notices, retryAt: sendAgain.dueAt((await failingReceivers.find(instance, own))?.retryAt) });
  }
  const awaited = new Set(queues.flatMap(({ notices }) => notices.map(({ id }) => id)));
  // While netwright.yaml is broken or emptied it names no receiver, and what waits is kept for when it does again.
  if (current.length === 0) return { queues, finished: [] };
  return { queues, finished: ids.filter((id) => !awaited.has(id)) };
}

/** When there is next something to send or to clear away, if ever. */
export async function deliveryDueAt(instance: Instance): Promise<number | undefined> {
  const { queues, finished } = await backlogOf(instance);
  if (finished.length > 0) return 0;
  return queues.length > 0 ? Math.min(...queues.map(({ retryAt }) => retryAt)) : undefined;
}
