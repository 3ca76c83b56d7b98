import { setTimeout as sleep } from "node:timers/promises";
import { findApproval } from "../changes/approval/approvals.js";
import { toFailure } from "../errors.js";
import { askKeeper } from "../host/keeper-control.js";
import type { Instance } from "../instance/instance.js";
import { backlogOf, failingReceivers, type Queue, receiverId, sendAgain } from "../notify/backlog.js";
import { deliveries, outbox, type Notice } from "../notify/outbox.js";
import { send, sendQuestion } from "../notify/send.js";
import { type Receiver, isApprover } from "../notify/settings.js";
import { logLine, scrubText } from "../secrets/scrub.js";

const LOOK_AGAIN_MS = 500;
const REMEMBER_MS = 90 * 86_400_000;
/** These statuses may reject only one message, so the later messages are still sent. */
const BAD_MESSAGE_STATUSES = [400, 413, 422];

async function pause(instance: Instance, id: string, problem: string): Promise<void> {
  const earlier = await failingReceivers.find(instance, id);
  if (earlier?.problem !== problem) logLine(`A notification could not be sent, and will be tried again. ${problem}`);
  await failingReceivers.write(instance, id, { problem, ...sendAgain.after(earlier?.pauseMs) });
}

async function sendNotice(instance: Instance, receiver: Receiver, notice: Notice): Promise<void> {
  const { changeId, question } = notice;
  if (!isApprover(receiver) || !changeId || !question) return send(instance, receiver, notice);
  // A change that was decided while the receiver was down needs no buttons, and no message either.
  if (Date.now() > question.lapsesAt || !(await findApproval(instance, changeId))) return undefined;
  // The keeper is woken to read the reply topic, since a receiver that hangs may keep this duty from ending.
  return sendQuestion(instance, receiver, changeId, question).finally(() => askKeeper(instance));
}

async function sendQueue(instance: Instance, { receiver, notices }: Queue): Promise<void> {
  const id = receiverId(receiver);
  let problem: string | undefined;
  for (const notice of notices) {
    const failure = await sendNotice(instance, receiver, notice).catch(toFailure);
    if (!failure) await deliveries.write(instance, `${notice.id}-${id}`, { at: Date.now() });
    else problem = scrubText(failure.message);
    if (failure && !BAD_MESSAGE_STATUSES.includes(Number(failure.details.status))) break;
  }
  await (problem === undefined ? failingReceivers.remove(instance, id) : pause(instance, id, problem));
}

async function clearAway(instance: Instance, finished: readonly string[]): Promise<void> {
  for (const id of finished) {
    await deliveries.write(instance, id, { at: Date.now() });
    await outbox.remove(instance, id);
  }
  for (const name of await deliveries.names(instance)) {
    if (finished.some((id) => name.startsWith(`${id}-`))) await deliveries.remove(instance, name);
  }
}

async function forgetOld(instance: Instance): Promise<void> {
  for (const name of await deliveries.names(instance)) {
    const delivery = await deliveries.find(instance, name);
    if (delivery && Date.now() - delivery.at > REMEMBER_MS) await deliveries.remove(instance, name);
  }
}

/** Sends what is due. Each receiver is served by itself, so one that hangs delays no other. */
export async function deliver(instance: Instance): Promise<void> {
  const sending = new Map<string, Promise<void>>();
  let failure: Error | undefined;
  for (;;) {
    // A queue that was read while its receiver was being served may hold what has just been sent.
    const busy = new Set(sending.keys());
    const { queues, finished } = await backlogOf(instance);
    if (finished.length > 0) await clearAway(instance, finished);
    for (const queue of queues) {
      const id = receiverId(queue.receiver);
      if (failure || busy.has(id) || sending.has(id) || queue.retryAt > Date.now()) continue;
      const work = sendQueue(instance, queue).catch((error: unknown) => void (failure = toFailure(error)));
      const done = work.finally(() => sending.delete(id));
      sending.set(id, done);
    }
    if (sending.size === 0 && busy.size === 0) break;
    if (sending.size > 0) await Promise.race([...sending.values(), sleep(LOOK_AGAIN_MS)]);
  }
  if (failure) throw failure;
  await forgetOld(instance);
}
