// Approving from a phone. While a message with buttons is out, the keeper:
//
// 1. reads the approvers' reply topics, from the oldest message that ntfy has kept, so that no tap is missed;
// 2. approves or rejects the change whose token arrives, in the approver's name;
// 3. tells each phone the outcome, whoever decided, and only then forgets the buttons.
//
// A change is decided once, so a token that comes again finds nothing to do.

import { setTimeout as sleep } from "node:timers/promises";
import { approve, closeOldApprovals, findApproval, reject } from "../changes/approval/approvals.js";
import { hasOutcome } from "../changes/approval/follow.js";
import { digestOfChange } from "../changes/approval/phone-text.js";
import { describeActor, utcText } from "../changes/approval/wording.js";
import { findRecord, type JournalRecord } from "../changes/journal/journal.js";
import type { ContextForChange, WriteContext } from "../changes/write-context.js";
import { Failure, messageOf } from "../errors.js";
import { backOff } from "../instance/back-off.js";
import type { Instance } from "../instance/instance.js";
import { recordNames } from "../instance/record-store.js";
import { receiverId } from "../notify/backlog.js";
import { findTaps, type SentQuestion, sentQuestions, type Tap } from "../notify/buttons.js";
import { resolveUrl } from "../notify/endpoint.js";
import { announce } from "../notify/outbox.js";
import { type Place, readTokens } from "../notify/reply-topic.js";
import { type Approver, isApprover, receiversOf } from "../notify/settings.js";
import { oneLine, shortened } from "../notify/text.js";
import { logLine, scrubText } from "../secrets/scrub.js";

const LOOK_EVERY_MS = 500;
/** The keeper makes way for an upgraded one only between runs. */
const LONGEST_RUN_MS = 5 * 60_000;
const connectAgain = backOff(1000, 15_000);

/** By reply topic. A new keeper reads each from its start. */
const places = new Map<string, Place>();

const wasSentTo = (asked: SentQuestion, receiver: Approver): boolean =>
  asked.receiverId === receiverId(receiver) && asked.approver === receiver.approver;

function outcomeText({ status, summary, approvedBy, live, expiresAt, error }: JournalRecord): string {
  const what = shortened(summary, 250);
  if (status === "unknown") return `It is not known whether this was applied: ${what}. ${error?.message ?? ""}`;
  if (status !== "applied") return `Not applied: ${what}. ${error?.message ?? ""}`;
  return [
    `${live === false ? "Applied, but not live yet" : "Applied"}: ${what}.`,
    approvedBy && `Approved by ${describeActor(approvedBy)}.`,
    expiresAt && `It undoes itself at ${utcText(expiresAt)}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** Tells the phone what became of a change that no longer waits, and forgets its buttons. */
async function reportOutcome(instance: Instance, asked: SentQuestion): Promise<void> {
  const { id, changeId, question, receiverId: onlyTo } = asked;
  const record = await findRecord(instance, changeId);
  if (record && hasOutcome(record)) {
    const summary = outcomeText(record);
    await announce(instance, { event: "approval_outcome", key: `${changeId} ${onlyTo}`, summary, changeId, onlyTo });
  } else if (Date.now() <= question.lapsesAt) return;
  await sentQuestions.remove(instance, id);
}

/** For a tap that failed and left the change waiting. Its token is spent, so the phone gets new buttons. */
async function askAgain(instance: Instance, asked: SentQuestion, error: unknown): Promise<void> {
  const { id, changeId, question, receiverId: onlyTo } = asked;
  const cause = shortened(oneLine(scrubText(messageOf(error))), 250);
  const summary = `That did not work, and the change still waits. ${cause}`;
  await announce(instance, { event: "approval_outcome", key: id, summary, changeId, onlyTo });
  await announce(instance, { event: "approval_pending", key: id, summary, changeId, onlyTo, question });
  await sentQuestions.remove(instance, id);
}

async function decide(context: WriteContext, { asked, decision }: Tap): Promise<void> {
  const { instance } = context;
  const { changeId, question, approver } = asked;
  const waiting = await findApproval(instance, changeId);
  if (!waiting || digestOfChange(waiting.change) !== question.digest) return;
  try {
    // The keeper falls back on earlier settings so that leases end. Nothing is opened under those.
    if (!(await instance.isCurrent())) throw new Failure("unavailable", "netwright.yaml cannot be read.");
    if (!receiversOf(instance).some((each) => isApprover(each) && wasSentTo(asked, each))) return;
    const actor = { user: context.actor.user, via: "ntfy", name: approver };
    await (decision === "approve" ? approve : reject)({ ...context, actor }, changeId);
  } catch (error) {
    if (await findApproval(instance, changeId)) await askAgain(instance, asked, error);
  }
}

/** Reads one topic until it is aborted, and connects again whenever the stream ends. */
async function listen(
  instance: Instance,
  replyUrl: string,
  signal: AbortSignal,
  take: (tokens: string[]) => Promise<void>,
): Promise<void> {
  const place = places.get(replyUrl) ?? {};
  places.set(replyUrl, place);
  let lastProblem: string | undefined;
  for (let pauseMs = 0; !signal.aborted;) {
    const startedAt = performance.now();
    try {
      await readTokens(await resolveUrl(instance, replyUrl), place, signal, take);
    } catch (error) {
      if (!signal.aborted && messageOf(error) !== lastProblem)
        logLine(`A reply topic cannot be read. ${messageOf(error)}`);
      lastProblem = messageOf(error);
    }
    ({ pauseMs } = connectAgain.after(performance.now() - startedAt > pauseMs ? 0 : pauseMs));
    await sleep(pauseMs, undefined, { signal }).catch(() => undefined);
  }
}

/** Returns when no buttons are out, or the settings have changed. */
export async function takeReplies(context: WriteContext, forChange?: ContextForChange): Promise<void> {
  const { instance } = context;
  if (!(await instance.isCurrent())) return sleep(LOOK_EVERY_MS);
  const approvers = receiversOf(instance).filter(isApprover);
  const deciding = new Map<string, Promise<void>>();
  const take = async (tokens: string[]): Promise<void> => {
    for (const tap of await findTaps(instance, tokens)) {
      const { changeId } = tap.asked;
      if (deciding.has(changeId)) continue;
      const work = (forChange?.(changeId) ?? Promise.resolve(context))
        .then((own) => decide(own, tap))
        .catch((error: unknown) => askAgain(instance, tap.asked, error))
        .catch((error: unknown) => logLine(`A tap on ${changeId} failed: ${messageOf(error)}`))
        .finally(() => deciding.delete(changeId));
      deciding.set(changeId, work);
    }
  };
  const stop = new AbortController();
  const topics = new Set(approvers.map(({ replyUrl }) => replyUrl));
  const listeners = [...topics].map((replyUrl) => listen(instance, replyUrl, stop.signal, take));
  try {
    const deadline = performance.now() + LONGEST_RUN_MS;
    while (performance.now() < deadline && (await instance.isCurrent())) {
      const out = await sentQuestions.all(instance);
      if (out.length === 0) return undefined;
      if (out.some(({ question }) => Date.now() > question.lapsesAt)) await closeOldApprovals(context);
      const waiting = new Set(await recordNames(instance, "approvals"));
      for (const asked of out) {
        if (!approvers.some((each) => wasSentTo(asked, each))) await sentQuestions.remove(instance, asked.id);
        else if (!waiting.has(asked.changeId)) await reportOutcome(instance, asked);
      }
      await sleep(LOOK_EVERY_MS);
    }
    return undefined;
  } finally {
    stop.abort();
    await Promise.all(listeners);
    await Promise.all(deciding.values());
  }
}
