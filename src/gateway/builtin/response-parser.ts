// Node's and undici's clients each cost more CPU time than the whole rest of a request. This reads only what RFC 9112
// leaves no doubt about, and throws on anything else, so that no byte of one answer can be taken for part of the next.

export interface ResponseHead {
  status: number;
  /** Names and values in turn. */
  headers: string[];
  /** Of the body, when the head gives it. */
  length: number | undefined;
}

export interface ResponseReader {
  onHead(head: ResponseHead): void;
  onBody(chunk: Buffer): void;
  onEnd(connectionIsReusable: boolean): void;
  /** After a 101. `rest` already belongs to the new protocol. */
  onSwitch(head: ResponseHead, rest: Buffer): void;
}

type Stage = "head" | "counted" | "chunk size" | "chunk" | "chunk end" | "trailers" | "until close" | "done";

const MOST_TEXT_BYTES = 64 * 1024;
const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: [\t -~\x80-\xff]*)?$/;
const HEADER_LINE = /^[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*$/;
const CHUNK_SIZE = /^([\da-f]{1,13})[\t ]*(?:;[\t -~\x80-\xff]*)?$/i;
const LINE_END = Buffer.from("\r\n");
const HEAD_END = Buffer.from("\r\n\r\n");

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** Not `trim`, which takes the byte A0 for a space; in UTF-8 it ends letters such as à. */
function valueAfter(line: string, colon: number): string {
  let [start, end] = [colon + 1, line.length];
  while (isBlank(line.charCodeAt(start))) start++;
  while (end > start && isBlank(line.charCodeAt(end - 1))) end--;
  return line.slice(start, end);
}

function parseHead(text: string): ResponseHead & { chunked: boolean; keepAlive: boolean } {
  const lines = text.split("\r\n");
  const statusLine = lines.shift() ?? "";
  if (!STATUS_LINE.test(statusLine)) throw new Error("its answer is not HTTP/1.1");
  const headers: string[] = [];
  let length: number | undefined;
  let chunked = false;
  let keepAlive = statusLine[7] === "1";
  for (const line of lines) {
    if (!HEADER_LINE.test(line)) throw new Error("its answer has a malformed header");
    const colon = line.indexOf(":");
    const name = line.slice(0, colon);
    const value = valueAfter(line, colon);
    const lower = name.toLowerCase();
    if (lower === "content-length") {
      if (length !== undefined || !/^\d{1,15}$/.test(value)) throw new Error("its answer has a bad Content-Length");
      length = Number(value);
    } else if (lower === "transfer-encoding") {
      if (chunked || value.toLowerCase() !== "chunked") throw new Error("its Transfer-Encoding is not plain chunked");
      chunked = true;
    } else if (lower === "connection" && /close/i.test(value)) keepAlive = false;
    headers.push(name, value);
  }
  if (chunked && length !== undefined) throw new Error("its answer has both a Content-Length and a Transfer-Encoding");
  return { status: Number(statusLine.slice(9, 12)), headers, length, chunked, keepAlive };
}

/** Reads one HTTP/1.1 response from bytes that come in any pieces. Interim responses and trailers are dropped. */
export class ResponseParser {
  readonly #reader: ResponseReader;
  readonly #forHead: boolean;
  #stage: Stage = "head";
  /** The start of a head or a line whose end has not come. */
  #held: Buffer | undefined;
  #remaining = 0;
  #keepAlive = false;

  constructor(reader: ResponseReader, method: string) {
    this.#reader = reader;
    this.#forHead = method === "HEAD";
  }

  feed(piece: Buffer): void {
    const bytes = this.#held ? Buffer.concat([this.#held, piece]) : piece;
    this.#held = undefined;
    let at = 0;
    while (at < bytes.length && this.#stage !== "done") {
      if (this.#stage === "until close") return this.#reader.onBody(bytes.subarray(at));
      at = this.#stage === "counted" || this.#stage === "chunk" ? this.#readBody(bytes, at) : this.#readText(bytes, at);
    }
  }

  /** Tells it that the connection has ended. False if the response was not whole by then. */
  finish(): boolean {
    if (this.#stage === "until close") this.#end(false);
    return this.#stage === "done";
  }

  #end(nothingFollows: boolean): void {
    this.#stage = "done";
    this.#reader.onEnd(this.#keepAlive && nothingFollows);
  }

  #readBody(bytes: Buffer, at: number): number {
    const next = Math.min(bytes.length, at + this.#remaining);
    this.#remaining -= next - at;
    this.#reader.onBody(bytes.subarray(at, next));
    if (this.#remaining > 0) return next;
    if (this.#stage === "chunk") this.#stage = "chunk end";
    else this.#end(next === bytes.length);
    return next;
  }

  #readText(bytes: Buffer, at: number): number {
    const inHead = this.#stage === "head";
    const terminator = inHead ? HEAD_END : LINE_END;
    const end = bytes.indexOf(terminator, at);
    if ((end === -1 ? bytes.length : end) - at > MOST_TEXT_BYTES) throw new Error("its answer's headers exceed 64 KiB");
    if (end === -1) {
      // A database or an SSH server would otherwise be waited for until the timeout.
      if (inHead && !"HTTP/".startsWith(bytes.toString("latin1", at, at + 5)))
        throw new Error("its answer is not HTTP/1.1");
      this.#held = bytes.subarray(at);
      return bytes.length;
    }
    const text = bytes.toString("latin1", at, end);
    const next = end + terminator.length;
    if (inHead) this.#takeHead(text, bytes, next);
    else this.#takeLine(text, next === bytes.length);
    return next;
  }

  #takeHead(text: string, bytes: Buffer, next: number): void {
    const head = parseHead(text);
    const { status, length, chunked } = head;
    if (status === 101) {
      this.#stage = "done";
      return this.#reader.onSwitch(head, bytes.subarray(next));
    }
    if (status < 200) return;
    const bodiless = this.#forHead || status === 204 || status === 304;
    // Some servers send the body that they announce even where none may be, and send it late.
    this.#keepAlive = head.keepAlive && !(bodiless && (this.#forHead || chunked || Boolean(length)));
    this.#reader.onHead(head);
    this.#remaining = length ?? 0;
    if (bodiless || length === 0) this.#end(next === bytes.length);
    else if (chunked) this.#stage = "chunk size";
    else this.#stage = length === undefined ? "until close" : "counted";
  }

  #takeLine(line: string, nothingFollows: boolean): void {
    if (this.#stage === "trailers") {
      if (line === "") this.#end(nothingFollows);
      else if (!HEADER_LINE.test(line)) throw new Error("its answer has a malformed trailer");
    } else if (this.#stage === "chunk end") {
      if (line !== "") throw new Error("a chunk of its answer is longer than it says");
      this.#stage = "chunk size";
    } else {
      const size = CHUNK_SIZE.exec(line)?.[1];
      if (size === undefined) throw new Error("its answer has a malformed chunk size");
      this.#remaining = Number.parseInt(size, 16);
      this.#stage = this.#remaining === 0 ? "trailers" : "chunk";
    }
  }
}
