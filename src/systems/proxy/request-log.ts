import { open, readdir } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { unlessMissing } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { linesBackward } from "../../instance/lines-backward.js";

// Each line starts `{"v":1,"n":123,`: the format's version and a running number, by which a file's lines are counted
// from its two ends. A file is named for its first number and is never renamed, so a cursor outlives a rotation.

export const loggedRequest = z.object({
  /** Only a captured request has one. */
  id: z.string().optional(),
  /** When the request came. */
  ts: z.string(),
  method: z.string(),
  host: z.string(),
  /** The name that the client asked for, when a share or a tunnel's Host header hides it. */
  publicHost: z.string().optional(),
  /** The client's address, as far as the transport vouches for it. */
  client: z.string().optional(),
  /** The guest of a share. */
  guest: z.string().optional(),
  path: z.string(),
  status: z.int(),
  latency_ms: z.number(),
  bytes_up: z.number(),
  bytes_down: z.number(),
  /** Why the gateway answered in the backend's place, or why the answer was cut short. */
  error: z.string().optional(),
  headers: z.array(z.tuple([z.string(), z.string()])),
});

export type LoggedRequest = z.output<typeof loggedRequest>;

export const statusFilter = z
  .string()
  .toLowerCase()
  .refine((text) => /^[1-5](\d\d|xx)$/.test(text), 'expected a status such as "404" or "5xx"')
  .describe('"404" or "5xx"');

export function logFolder(instance: Instance): string {
  return instance.path("logs");
}

export function logFile(folder: string, first: number): string {
  return join(folder, `requests-${String(first).padStart(12, "0")}.jsonl`);
}

/** The numbers that the log's files are named for, newest first. */
export async function logFiles(folder: string): Promise<number[]> {
  const names = (await unlessMissing(readdir(folder))) ?? [];
  return names
    .flatMap((name) => /^requests-(\d{12})\.jsonl$/.exec(name)?.[1] ?? [])
    .map(Number)
    .toSorted((a, b) => b - a);
}

/** `members` are those of a logged request, in JSON. */
export function numberedLine(number: number, members: string): string {
  return `{"v":1,"n":${number},${members}}\n`;
}

function numberOf(line: string): number | undefined {
  const digits = /^\uFEFF?\{"v":1,"n":(\d+),/.exec(line)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The last whole line's number, and the offset just past it. */
export async function lastLineOf(path: string): Promise<{ number: number; end: number } | undefined> {
  for await (const { text, end } of linesBackward(path)) {
    const number = numberOf(text);
    if (number !== undefined) return { number, end };
  }
  return undefined;
}

export async function countLines(folder: string, file: number): Promise<number> {
  const path = logFile(folder, file);
  const last = await lastLineOf(path);
  const handle = last && (await unlessMissing(open(path, "r")));
  if (!handle) return 0;
  const { buffer } = await handle.read(Buffer.alloc(40), 0, 40, 0).finally(() => handle.close());
  // Someone may have emptied the file since it was named.
  return last.number - (numberOf(buffer.toString()) ?? file) + 1;
}
