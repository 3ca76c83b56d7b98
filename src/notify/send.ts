import { unescape } from "node:querystring";
import { Failure, toFailure } from "../errors.js";
import { HttpClient } from "../http/client.js";
import type { Instance } from "../instance/instance.js";
import { resolveSecret } from "../secrets/reference.js";
import { scrubText } from "../secrets/scrub.js";
import { type Message, PAYLOADS } from "./formats.js";
import { isWebUrl, type Receiver } from "./settings.js";

const TIMEOUT_MS = 10_000;

export async function urlOf(instance: Instance, { url }: Receiver): Promise<URL> {
  const text = await resolveSecret(instance, url);
  if (!isWebUrl(text)) throw new Failure("invalid_input", `${url} does not hold an http:// or https:// URL.`);
  return new URL(text);
}

function loginOf({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return { authorization: `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString("base64")}` };
}

/** Resolves once the receiver has taken the message. An error names only its host: the rest of its URL is its password. */
export async function send(instance: Instance, receiver: Receiver, notice: Omit<Message, "instance">): Promise<void> {
  const url = await urlOf(instance, receiver);
  const { event, summary, changeId } = notice;
  const client = new HttpClient({
    name: "the receiver",
    baseUrl: url.origin,
    timeoutMs: TIMEOUT_MS,
    headers: loginOf(url),
  });
  const payload = PAYLOADS[receiver.format]({ event, instance: instance.name, summary: scrubText(summary), changeId });
  await client.request({ method: "POST", path: url.pathname + url.search, ...payload }).catch((error: unknown) => {
    const failure = toFailure(error);
    const { status } = failure.details;
    if (typeof status !== "number") throw failure;
    throw new Failure(failure.code, `The receiver at ${url.origin} answered ${status}.`, undefined, { status });
  });
}
