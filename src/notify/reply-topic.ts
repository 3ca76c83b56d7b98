// Reads an ntfy topic as a stream, so that a tap arrives at once and no port is opened. Anyone who knows the topic's
// name can write to it, so both the memory and the time that its messages may take are bounded.

import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import { jsonIn } from "../formats/data.js";
import { isToken } from "./buttons.js";
import { withEndpoint } from "./endpoint.js";

/** A tap is about 200 characters as ntfy sends it. */
const LONGEST_LINE = 1000;
/** After each piece of the stream, which has 64 KB or so. A flood then waits in the network. */
const REST_MS = 25;
/** ntfy sends a keep-alive every 45 seconds. */
const SILENCE_MS = 100_000;

const published = z.object({ id: z.string().regex(/^\w{1,40}$/), event: z.literal("message"), message: z.string() });

function messageIn(line: string): z.output<typeof published> | undefined {
  return line.length > LONGEST_LINE ? undefined : published.safeParse(jsonIn(line)).data;
}

/** Where a reader is in a topic. Without `lastId` it starts with all that ntfy has kept. */
export interface Place {
  lastId?: string;
}

/** Hands over the messages that look like tokens, until the stream ends or is aborted. */
export function readTokens(
  url: URL,
  place: Place,
  signal: AbortSignal,
  take: (tokens: string[]) => Promise<void>,
): Promise<void> {
  return withEndpoint(url, { suffix: "/json", query: { since: place.lastId ?? "all" } }, async (client, path) => {
    let unfinished = "";
    for await (const piece of await client.stream({ path, signal }, SILENCE_MS)) {
      const lines = (unfinished + piece.toString()).split("\n");
      unfinished = (lines.pop() ?? "").slice(0, LONGEST_LINE + 1);
      const messages = lines.map(messageIn).filter((each) => each !== undefined);
      const tokens = messages.map(({ message }) => message).filter(isToken);
      if (tokens.length > 0) await take(tokens);
      place.lastId = messages.at(-1)?.id ?? place.lastId;
      await sleep(REST_MS);
    }
  });
}

/** Throws unless the topic can be read. */
export async function checkReadable(url: URL): Promise<void> {
  const query = { poll: 1, since: "none" };
  await withEndpoint(url, { suffix: "/json", query }, (client, path) => client.request({ path }));
}
