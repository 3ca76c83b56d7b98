import { randomBytes } from "node:crypto";
import type { ServerResponse } from "node:http";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { listen } from "../support/network.js";

const decoded = (header = "") =>
  header.replace(/=\?UTF-8\?B\?(.*?)\?=/g, (_, data) => Buffer.from(data, "base64").toString());

/** ntfy's publishing, and its subscription as a JSON stream. It lasts as long as the test. */
export async function startFakeNtfy() {
  const messages = [];
  const subscribers = new Map<ServerResponse, string>();
  const line = (data) => `${JSON.stringify(data)}\n`;
  const { url, close } = await listen(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, "http://fake");
    const [, topic, form] = pathname.split("/");
    const refuse = (error) => response.writeHead(400).end(line({ code: 40000, http: 400, error }));
    if (request.method === "POST") {
      const message = await text(request);
      const actions = request.headers.actions && JSON.parse(decoded(request.headers.actions));
      if (Buffer.byteLength(message) >= 4096) return refuse("invalid request: attachments not allowed");
      if (actions?.length > 3 || actions?.some((action) => !action.label || !action.url))
        return refuse("invalid request: actions invalid");
      const id = randomBytes(6).toString("hex");
      const made = {
        id,
        event: "message",
        topic,
        title: decoded(request.headers.title),
        message: message.trim(),
        actions,
      };
      messages.push(made);
      for (const [subscriber, wanted] of subscribers) if (wanted === topic) subscriber.write(line(made));
      return response.end(line(made));
    }
    if (form !== "json") return response.writeHead(404).end();
    const polls = searchParams.has("poll");
    const since = searchParams.get("since") ?? (polls ? "all" : "none");
    const kept = since === "none" ? [] : messages.slice(messages.findIndex(({ id }) => id === since) + 1);
    if (!polls) response.write(line({ id: "0123456789ab", event: "open", topic }));
    for (const each of kept) if (each.topic === topic) response.write(line(each));
    if (polls) return response.end();
    subscribers.set(response, topic);
    return response.on("close", () => subscribers.delete(response));
  });
  onTestFinished(close);
  return { url, subscribers };
}
