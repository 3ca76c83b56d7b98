import type { HttpRequest } from "../http/client.js";
import type { Button } from "./buttons.js";
import type { Receiver } from "./settings.js";
import { oneLine, shortened } from "./text.js";

export interface Message {
  event: string;
  instance: string;
  summary: string;
  changeId?: string;
}

export type Payload = Pick<HttpRequest, "json" | "body" | "headers" | "query">;

const URGENT = ["approval_pending", "lease_overdue", "guard_loosened"];
const DISCORD_CHARACTERS = 2000;
const DISCORD_NO_EMBEDS = 4;

const titleOf = ({ instance }: Message): string => oneLine(`netwright on ${shortened(instance, 60)}`);
const textOf = (message: Message): string => `${titleOf(message)}: ${oneLine(message.summary)}`;

/** ntfy decodes RFC 2047 in a header. */
function headerValue(text: string): string {
  return /^[ -~]*$/.test(text) && !text.includes("=?") ? text : `=?UTF-8?B?${Buffer.from(text).toString("base64")}?=`;
}

/** Each shows the text as it is: nothing in it becomes a mention, a named link or formatting. */
export const PAYLOADS: Record<Receiver["format"], (message: Message) => Payload> = {
  json: (message) => ({ json: message }),
  ntfy: (message) => ({
    body: oneLine(message.summary),
    headers: {
      "content-type": "text/plain; charset=utf-8",
      title: headerValue(titleOf(message)),
      tags: message.event,
      priority: URGENT.includes(message.event) ? "high" : "default",
    },
  }),
  slack: (message) => ({
    json: {
      text: textOf(message).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;"),
      mrkdwn: false,
      link_names: false,
      unfurl_links: false,
      unfurl_media: false,
    },
  }),
  discord: (message) => ({
    // Without it, Discord answers 204 even when it drops the message.
    query: { wait: true },
    json: {
      content: shortened(textOf(message).replace(/[\\*_~`|<>[\]@#]|:(?=\S)/g, "\\$&"), DISCORD_CHARACTERS),
      allowed_mentions: { parse: [] },
      flags: DISCORD_NO_EMBEDS,
    },
  }),
};

const LABELS = { approve: "Approve", reject: "Reject" };

/** The text of a question, with buttons that make the phone post their tokens to the reply topic. */
export function ntfyQuestion(
  message: Message,
  buttons: readonly Button[],
  replyTo: { url: string; headers: Record<string, string> },
): Payload {
  const actions = buttons.map(({ decision, token }) => ({
    action: "http",
    label: LABELS[decision],
    ...replyTo,
    method: "POST",
    body: token,
    clear: true,
  }));
  const headers = { ...PAYLOADS.ntfy(message).headers, actions: headerValue(JSON.stringify(actions)) };
  return { body: message.summary, headers };
}
