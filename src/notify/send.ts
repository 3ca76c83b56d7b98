import { toFailure } from "../errors.js";
import { mayHaveArrived } from "../http/client.js";
import type { Instance } from "../instance/instance.js";
import { scrubText } from "../secrets/scrub.js";
import { receiverId } from "./backlog.js";
import { makeButtons, type Question, sentQuestions } from "./buttons.js";
import { loginOf, resolveUrl, withEndpoint } from "./endpoint.js";
import { type Message, ntfyQuestion, type Payload, PAYLOADS } from "./formats.js";
import type { Approver, Receiver } from "./settings.js";

async function post(instance: Instance, receiver: Receiver, { query, ...payload }: Payload): Promise<void> {
  const url = await resolveUrl(instance, receiver.url);
  await withEndpoint(url, { query }, (client, path) => client.request({ method: "POST", path, ...payload }));
}

/** Resolves once the receiver has taken the message. */
export function send(instance: Instance, receiver: Receiver, notice: Omit<Message, "instance">): Promise<void> {
  const { event, summary, changeId } = notice;
  const message = { event, instance: instance.name, summary: scrubText(summary), changeId };
  return post(instance, receiver, PAYLOADS[receiver.format](message));
}

/** Puts a change that waits to an approver, with fresh buttons. */
export async function sendQuestion(
  instance: Instance,
  receiver: Approver,
  changeId: string,
  question: Question,
): Promise<void> {
  const reply = await resolveUrl(instance, receiver.replyUrl);
  const replyTo = { url: reply.origin + reply.pathname + reply.search, headers: loginOf(reply) };
  const { approver } = receiver;
  const { id, buttons } = await makeButtons(instance, {
    changeId,
    question,
    approver,
    receiverId: receiverId(receiver),
  });
  const message = { event: "approval_pending", instance: instance.name, summary: question.text };
  try {
    await post(instance, receiver, ntfyQuestion(message, buttons, replyTo));
  } catch (error) {
    // When only the reply was lost, the buttons are on the phone and must work.
    if (!mayHaveArrived(toFailure(error))) await sentQuestions.remove(instance, id);
    throw error;
  }
}
