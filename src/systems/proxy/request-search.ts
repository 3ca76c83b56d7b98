import { Failure } from "../../errors.js";
import { jsonIn } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import { linesBackward } from "../../instance/lines-backward.js";
import { coversHost } from "../../routes/match.js";
import { askGateway } from "./control-socket.js";
import { countLines, logFile, logFiles, logFolder, type LoggedRequest, loggedRequest } from "./request-log.js";

export interface RequestFilter {
  /** A route's name or a public one, or `*.name` for all below it. */
  host?: string;
  guest?: string;
  /** How the path starts. */
  path?: string;
  /** "404" or "5xx" */
  status?: string;
  since?: number;
  until?: number;
}

export interface FoundRequests {
  /** Newest first. A request's `cursor` goes on with those before it; the last match has none. */
  found: { request: LoggedRequest; cursor?: string }[];
  total: number;
}

export interface Position {
  file: number;
  offset: number;
}

const END: Position = { file: Infinity, offset: Infinity };

function parseCursor(cursor: string | undefined): Position {
  if (cursor === undefined) return END;
  const match = /^(\d+)-(\d+)$/.exec(cursor);
  if (!match) throw new Failure("invalid_input", '"cursor" is not one that this list gave.');
  return { file: Number(match[1]), offset: Number(match[2]) };
}

function parseLine(text: string): LoggedRequest | undefined {
  return loggedRequest.safeParse(jsonIn(text.trim())).data;
}

function matches(request: LoggedRequest, { host, guest, path, status, since, until }: RequestFilter): boolean {
  const time = Date.parse(request.ts);
  return (
    (!host || coversHost(host, request.host) || coversHost(host, request.publicHost ?? "")) &&
    (!guest || request.guest === guest) &&
    (!path || request.path.startsWith(path)) &&
    (!status || String(request.status).startsWith(status.replace(/x+$/, ""))) &&
    time >= (since ?? -Infinity) &&
    time <= (until ?? Infinity)
  );
}

/** Text that every matching line holds. Looking for it is much cheaper than parsing. */
function cluesOf({ host, guest, path, status }: RequestFilter): string[] {
  return [
    host && `${host.replace(/^\*/, "")}"`,
    guest && `"guest":${JSON.stringify(guest)}`,
    path && `"path":${JSON.stringify(path).slice(0, -1)}`,
    status && `"status":${status.replace(/x+$/, "")}`,
  ].flatMap((clue) => clue || []);
}

/** Lines are in the order in which requests ended, give or take a clock that is set back a little. */
const CLOCK_SLACK_MS = 60_000;

/** Newest first, and back to `oldestPlace` at most. */
export async function* matchesBefore(
  folder: string,
  from: Position,
  filter: RequestFilter,
  oldestPlace: Position = { file: 0, offset: 0 },
): AsyncGenerator<Position & { request: LoggedRequest }> {
  const clues = cluesOf(filter);
  const oldest = (filter.since ?? -Infinity) - CLOCK_SLACK_MS;
  for (const file of await logFiles(folder)) {
    if (file > from.file) continue;
    const before = file === from.file ? from.offset : Infinity;
    for await (const { text, start } of linesBackward(logFile(folder, file), before)) {
      if (file < oldestPlace.file || (file === oldestPlace.file && start < oldestPlace.offset)) return;
      const request = clues.every((clue) => text.includes(clue)) ? parseLine(text) : undefined;
      if (!request) continue;
      if (Date.parse(request.ts) + request.latency_ms < oldest) return;
      if (matches(request, filter)) yield { request, file, offset: start };
    }
  }
}

/** Without a filter, it reads only the page and the two ends of each file. With one, counting takes a scan. */
export async function findRequests(
  instance: Instance,
  filter: RequestFilter,
  { limit, cursor }: { limit: number; cursor?: string },
): Promise<FoundRequests> {
  const from = parseCursor(cursor);
  // The gateway writes in batches.
  await askGateway(instance, "flush");
  const folder = logFolder(instance);
  const filtered = Object.values(filter).some((value) => value !== undefined);
  const page: (Position & { request: LoggedRequest })[] = [];
  let total = 0;
  for await (const match of matchesBefore(folder, filtered ? END : from, filter)) {
    total++;
    const isBefore = match.file < from.file || (match.file === from.file && match.offset < from.offset);
    // One more than the page tells whether there is a next one.
    if (isBefore && page.length <= limit) page.push(match);
    if (!filtered && page.length > limit) break;
  }
  if (!filtered) {
    const counts = await Promise.all((await logFiles(folder)).map((file) => countLines(folder, file)));
    total = counts.reduce((sum, count) => sum + count, 0);
  }
  const found = page.slice(0, limit).map(({ request, file, offset }, index) => ({
    request,
    cursor: index < page.length - 1 ? `${file}-${offset}` : undefined,
  }));
  return { found, total };
}
