import type { Context } from "../../changes/context.js";
import { Failure, toFailure } from "../../errors.js";
import { maskSecrets } from "../../secrets/mask.js";
import { MASK } from "../../secrets/scrub.js";
import { apiOf } from "./api/api.js";
import { maskJwts } from "./api/error.js";
import { IDENTITIES } from "./api/model.js";
import { type Event, eventFile, EventLog, parseEvent } from "./event-files.js";

const SCAN_BYTES = 64 * 1024 * 1024;
const PAGE_BYTES = 18_000;
const EVENT_BYTES = 6000;
/** Events are written as they are dispatched, which is only nearly the order of their timestamps. */
const DISORDER_MS = 5 * 60_000;
/** Secrets of an entity change that their names do not give away. */
const ALSO_SECRET = new Set(["salt", "recoveryCodes", "appData"]);

export interface EventQuery {
  namespace?: string;
  identity?: string;
  since?: number;
  until?: number;
  limit?: number;
  cursor?: string;
}

export interface EventPage {
  items: Event[];
  total: number;
  /** The log is longer than what has been searched so far. */
  totalIsPartial?: true;
  nextCursor?: string;
  warnings?: string[];
}

/** Older controllers wrote "edge.apiSessions" for "apiSession". */
function plainNamespace(namespace: unknown): string {
  return String(namespace)
    .toLowerCase()
    .replace(/^(edge|fabric)\.|s$/g, "");
}

function shown(event: Event): Event {
  const text = maskJwts(
    JSON.stringify(maskSecrets(event), (key, value: unknown) => (ALSO_SECRET.has(key) && value ? MASK : value)),
  );
  const masked = parseEvent(text) ?? {};
  if (Buffer.byteLength(text) <= EVENT_BYTES) return masked;
  const fields = Object.entries(masked);
  const small = fields.filter(([, value]) => JSON.stringify(value).length <= 200).slice(0, 20);
  const omitted = fields.filter((field) => !small.includes(field)).map(([key]) => key.slice(0, 60));
  return { ...Object.fromEntries(small), omitted: omitted.slice(0, 20) };
}

/** The id to look for. The file is still of use when the identity is gone or the controller is down. */
async function identityId(context: Context, nameOrId: string, warnings: string[]): Promise<string> {
  try {
    return (await (await apiOf(context)).require(IDENTITIES, nameOrId)).id;
  } catch (error) {
    warnings.push(`${toFailure(error).message} "${nameOrId}" was searched for as it is.`);
    return nameOrId;
  }
}

/** Go writes `&`, `<` and `>` as escapes. Events name an identity in a dozen differently named fields. */
function mentions(line: string, event: Event, identity: string): boolean {
  return (line.includes("\\u") ? JSON.stringify(event) : line).includes(JSON.stringify(identity));
}

/**
 * Where a page starts, as a place in the log, so that events added meanwhile do not shift it; and how many events
 * matched from the log's end down to the offset `counted`, so that later pages do not count them again.
 */
function parseCursor(cursor: string | undefined, log: EventLog): { before?: number; counted: number; total: number } {
  if (cursor === undefined) return { counted: Infinity, total: 0 };
  const [, before, counted, total] = /^((?:\d+\.)?\d+)-((?:\d+\.)?\d+)-(\d+)$/.exec(cursor) ?? [];
  if (!before || !counted) throw new Failure("invalid_input", '"cursor" is not one that this list gave.');
  return { before: log.offsetOf(before), counted: log.offsetOf(counted), total: Number(total) };
}

/** Newest first. */
export async function readEvents(context: Context, query: EventQuery): Promise<EventPage> {
  const { namespace, since = -Infinity, until = Infinity, limit = 50 } = query;
  const path = await eventFile(context.instance);
  const log = await EventLog.open(path);
  const from = parseCursor(query.cursor, log);
  const warnings: string[] = [];
  const identity = query.identity && (await identityId(context, query.identity, warnings));
  const items: Event[] = [];
  let [total, counted, scanned, used, unreadable] = [from.total, 0, 0, 0, 0];
  let next: number | undefined;
  let reachedSince = false;
  for await (const { text, start, end } of log.lines(from.before)) {
    context.signal?.throwIfAborted();
    if (scanned > SCAN_BYTES || (next !== undefined && end > from.counted)) {
      counted = Math.min(end, from.counted);
      next ??= end;
      break;
    }
    scanned += end - start;
    const event = parseEvent(text);
    if (!event) {
      if (text.trim() !== "") unreadable++;
      continue;
    }
    const time = Date.parse(String(event.timestamp));
    reachedSince = time < since - DISORDER_MS;
    if (reachedSince) break;
    if (time < since || time > until || (identity && !mentions(text, event, identity))) continue;
    if (namespace && plainNamespace(event.namespace) !== plainNamespace(namespace)) continue;
    if (end <= from.counted) total++;
    if (next !== undefined) continue;
    const item = shown(event);
    used += Buffer.byteLength(JSON.stringify(item));
    if (items.length === limit || (used > PAGE_BYTES && items.length > 0)) next = end;
    else items.push(item);
  }
  if (JSON.stringify(items).includes("\ufffd")) warnings.push(`${path} has bytes that are not UTF-8, shown as \ufffd.`);
  if (counted > 0) warnings.push(`The oldest ${counted} bytes of events are not searched yet; nextCursor gets there.`);
  if (log.compressed.length > 0 && !reachedSince) {
    warnings.push(
      `${log.compressed.length} compressed file(s), such as ${log.compressed[0]}, are not searched; unpack them in place.`,
    );
  }
  if (unreadable > 0) warnings.push(`${unreadable} line(s) are not JSON events; the handler's format must be json.`);
  return {
    items,
    total,
    totalIsPartial: counted > 0 || undefined,
    nextCursor: next === undefined ? undefined : `${log.bookmark(next)}-${log.bookmark(counted)}-${total}`,
    warnings: warnings.length > 0 ? warnings : undefined,
  };
}
