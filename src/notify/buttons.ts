// The Approve and Reject buttons of an ntfy message. Each posts a random token to the reply topic. The tokens are made
// just before the message is sent, and only their hashes are stored.

import { z } from "zod";
import { digestOf, randomHex } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { recordStore } from "../instance/record-store.js";

/** A change that waits, as it is put to an approver. */
export const question = z.object({
  text: z.string(),
  /** The text has every risk. Without that there is no Approve button. */
  isWhole: z.boolean(),
  /** Of the stored change that the text describes. */
  digest: z.string(),
  lapsesAt: z.number(),
});

export type Question = z.output<typeof question>;

const sent = z.object({
  id: z.string(),
  changeId: z.string(),
  receiverId: z.string(),
  approver: z.string(),
  question,
  buttons: z.array(z.object({ decision: z.enum(["approve", "reject"]), sha256: z.string() })),
});

export type SentQuestion = z.output<typeof sent>;
export type Decision = SentQuestion["buttons"][number]["decision"];

/** The messages whose buttons can still be tapped. */
export const sentQuestions = recordStore("questions", sent);

export interface Button {
  decision: Decision;
  token: string;
}

export const isToken = (text: string): boolean => /^netwright-[\da-f]{64}$/.test(text);

export async function makeButtons(
  instance: Instance,
  subject: Omit<SentQuestion, "id" | "buttons">,
): Promise<{ id: string; buttons: Button[] }> {
  const decisions: Decision[] = subject.question.isWhole ? ["approve", "reject"] : ["reject"];
  const buttons = decisions.map((decision) => ({ decision, token: `netwright-${randomHex(32)}` }));
  const id = `${subject.changeId}-${randomHex(6)}`;
  const hashed = buttons.map(({ decision, token }) => ({ decision, sha256: digestOf(token) }));
  await sentQuestions.write(instance, id, { ...subject, id, buttons: hashed });
  return { id, buttons };
}

export interface Tap {
  asked: SentQuestion;
  decision: Decision;
}

/** The buttons that these tokens belong to, in their order. */
export async function findTaps(instance: Instance, tokens: readonly string[]): Promise<Tap[]> {
  const byHash = new Map<string, Tap>();
  for (const asked of await sentQuestions.all(instance)) {
    for (const { decision, sha256 } of asked.buttons) byHash.set(sha256, { asked, decision });
  }
  return tokens.map((token) => byHash.get(digestOf(token))).filter((tap) => tap !== undefined);
}

export async function repliesDueAt(instance: Instance): Promise<number | undefined> {
  return (await sentQuestions.all(instance)).length > 0 ? 0 : undefined;
}
