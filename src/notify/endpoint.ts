// A receiver's address. All of it but the host is its password, so no error may repeat it.

import { unescape } from "node:querystring";
import { Failure, toFailure } from "../errors.js";
import { HttpClient, type HttpRequest } from "../http/client.js";
import type { Instance } from "../instance/instance.js";
import { resolveSecret } from "../secrets/reference.js";
import { MASK, scrubText } from "../secrets/scrub.js";
import { isWebUrl } from "./settings.js";
import { oneLine, shortened } from "./text.js";

const TIMEOUT_MS = 10_000;

export async function resolveUrl(instance: Instance, reference: string): Promise<URL> {
  const text = await resolveSecret(instance, reference);
  if (!isWebUrl(text)) throw new Failure("invalid_input", `${reference} does not hold an http:// or https:// URL.`);
  return new URL(text);
}

export function loginOf({ username, password }: URL): Record<string, string> {
  if (!username && !password) return {};
  return { authorization: `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString("base64")}` };
}

/** A short part, such as "api", is masked only where it stands alone, so that the rest can still be read. */
function withoutPartsOf(url: URL, text: string): string {
  const written = [...url.pathname.split("/"), ...url.searchParams.values(), url.password];
  const parts = [...written.flatMap((part) => [part, unescape(part)]), ...Object.values(loginOf(url))];
  let rest = text;
  for (const part of parts.filter(Boolean).toSorted((a, b) => b.length - a.length)) {
    const literal = part.replace(/[^\w\s]/g, "\\$&");
    rest = rest.replace(new RegExp(part.length < 8 ? `(?<!\\w)${literal}(?!\\w)` : literal, "g"), MASK);
  }
  return rest;
}

/** Runs `work` with a client for the URL, and its path with the query. `query` replaces the URL's own values. */
export async function withEndpoint<T>(
  url: URL,
  { suffix = "", query = {} }: { suffix?: string; query?: HttpRequest["query"] },
  work: (client: HttpClient, path: string) => Promise<T>,
): Promise<T> {
  let said = "";
  const client = new HttpClient({
    name: "the receiver",
    baseUrl: url.origin,
    timeoutMs: TIMEOUT_MS,
    headers: loginOf(url),
    explain: ({ text }) => (said = text.slice(0, 10_000)),
  });
  const target = new URL(url);
  if (suffix) target.pathname = target.pathname.replace(/\/$/, "") + suffix;
  for (const [name, value] of Object.entries(query)) target.searchParams.set(name, String(value));
  try {
    return await work(client, target.pathname + target.search);
  } catch (error) {
    const failure = toFailure(error);
    const { status } = failure.details;
    if (typeof status !== "number") throw failure;
    const masked = scrubText(withoutPartsOf(url, said)).replace(/[\da-f]{64}/g, MASK);
    const reason = shortened(oneLine(masked).trim(), 300);
    const message = `The receiver at ${url.origin} answered ${status}${reason ? `: ${reason}` : "."}`;
    throw new Failure(failure.code, message, undefined, { status });
  }
}
