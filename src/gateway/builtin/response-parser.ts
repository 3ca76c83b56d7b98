// Written by hand because Node's and undici's clients each cost more CPU time than all the rest of a request. It throws
// on any answer whose length is in doubt, so that no byte of one answer can be taken for part of the next.

export interface ResponseHead {
  status: number;
  /** Names and values in turn. */
  headers: string[];
  /** Of the body, when the head gives it. */
  length: number | undefined;
}

export interface ResponseReader {
  /** After a 100: the backend wants the request's body. */
  onContinue?(): void;
  onHead(head: ResponseHead): void;
  onBody(chunk: Buffer): void;
  onEnd(connectionIsReusable: boolean): void;
  /** After a 101. `rest` already belongs to the new protocol. */
  onSwitch(head: ResponseHead, rest: Buffer): void;
}

type Stage = "head" | "counted" | "chunk size" | "chunk" | "chunk end" | "trailers" | "until close" | "done";

const MOST_TEXT_BYTES = 64 * 1024;
const STATUS_LINE = /^HTTP\/1\.[01] [1-9]\d\d(?: [\t -~\x80-\xff]*)?\r?\n/;
const HEADER_LINES = /^[^\n]*\n(?:[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r?\n)*\r?\n$/;
const TRAILER_LINE = /^[\w!#$%&'*+.^`|~-]+:[\t -~\x80-\xff]*\r?\n$/;
const CHUNK_SIZE = /^0{0,32}([\da-f]{1,13})[\t ]*(?:;[\t -~\x80-\xff]*)?\r?\n$/i;
const [CR, LF] = [0x0d, 0x0a];

function isBlank(code: number): boolean {
  return code === 0x20 || code === 0x09 || code === CR;
}

/** Not `trim`, which takes the byte A0 for a space; in UTF-8 it ends letters such as à. */
function trimmed(text: string, from: number, to: number): string {
  let start = from;
  let end = to;
  while (start < end && isBlank(text.charCodeAt(start))) start++;
  while (end > start && isBlank(text.charCodeAt(end - 1))) end--;
  return text.slice(start, end);
}

/** Names the protocol where the first bytes give it away. */
function notHttp(start: string): Error {
  const protocols: [RegExp, string][] = [
    [/^\0..[\x04\x07]/s, ": it speaks only HTTP/2, as gRPC servers do, and the gateway cannot forward that"],
    [/^[\x15\x16]\x03/, ': it speaks HTTPS, so the route\'s target must start with "https://"'],
    [/^SSH-/, ": it is an SSH server"],
  ];
  return new Error(`its answer is not HTTP/1.1${protocols.find(([sign]) => sign.test(start))?.[1] ?? ""}`);
}

/** Lines may end in a bare LF (RFC 9112, 2.2). */
function parseHead(text: string): ResponseHead & { chunked: boolean; keepAlive: boolean } {
  if (!STATUS_LINE.test(text)) throw notHttp(text);
  if (!HEADER_LINES.test(text)) throw new Error("its answer has a malformed header");
  const headers: string[] = [];
  let length: number | undefined;
  let chunked = false;
  let keepAlive = text[7] === "1";
  let start = text.indexOf("\n") + 1;
  for (let colon = text.indexOf(":", start); colon !== -1; colon = text.indexOf(":", start)) {
    const end = text.indexOf("\n", colon);
    const name = text.slice(start, colon);
    const value = trimmed(text, colon + 1, end);
    start = end + 1;
    const lower = name.toLowerCase();
    if (lower === "content-length") {
      const valid = /^\d{1,15}$/.test(value);
      if (valid && length === Number(value)) continue;
      if (!valid || length !== undefined) throw new Error("its answer has a bad Content-Length");
      length = Number(value);
    } else if (lower === "transfer-encoding") {
      if (chunked || value.toLowerCase() !== "chunked") throw new Error("its Transfer-Encoding is not plain chunked");
      chunked = true;
    } else if (lower === "connection" && /close/i.test(value)) keepAlive = false;
    headers.push(name, value);
  }
  if (chunked && length !== undefined) throw new Error("its answer has both a Content-Length and a Transfer-Encoding");
  return { status: Number(text.slice(9, 12)), headers, length, chunked, keepAlive };
}

/** Reads one HTTP/1.1 response from bytes that come in any pieces. Early hints and trailers are dropped. */
export class ResponseParser {
  readonly #reader: ResponseReader;
  readonly #forHead: boolean;
  #stage: Stage = "head";
  /** The start of a head or a line whose end has not come. */
  #held = "";
  #lineIsEmpty = true;
  #chunkEnd = "\r\n";
  #remaining = 0;
  #keepAlive = false;

  constructor(reader: ResponseReader, method: string) {
    this.#reader = reader;
    this.#forHead = method === "HEAD";
  }

  feed(bytes: Buffer): void {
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

  /** The offset past the end of the line, or past the empty line that ends a head; -1 if that has not come. */
  #endOfText(bytes: Buffer, from: number, inHead: boolean): number {
    let empty = this.#lineIsEmpty;
    for (let at = from; at < bytes.length; at++) {
      const byte = bytes[at];
      if (byte === LF && (empty || !inHead)) {
        this.#lineIsEmpty = true;
        return at + 1;
      }
      if (byte !== CR) empty = byte === LF;
    }
    this.#lineIsEmpty = empty;
    return -1;
  }

  #readText(bytes: Buffer, at: number): number {
    const inHead = this.#stage === "head";
    const end = this.#endOfText(bytes, at, inHead);
    const next = end === -1 ? bytes.length : end;
    const held = this.#held;
    const text = held + bytes.toString("latin1", at, next);
    // A database or an SSH server would otherwise be waited for until the timeout.
    if (inHead && held.length < 5 && !"HTTP/".startsWith(text.slice(0, 5))) throw notHttp(text);
    if (text.length > MOST_TEXT_BYTES) throw new Error("its answer's headers exceed 64 KiB");
    this.#held = end === -1 ? text : "";
    if (end === -1) return next;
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
    if (status === 100) this.#reader.onContinue?.();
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
      if (line === "\r\n" || line === "\n") this.#end(nothingFollows);
      else if (!TRAILER_LINE.test(line)) throw new Error("its answer has a malformed trailer");
    } else if (this.#stage === "chunk end") {
      // A chunk that is one byte short would swallow the CR, so a bare LF counts only after a size that had one too.
      if (line !== "\r\n" && line !== this.#chunkEnd) throw new Error("a chunk of its answer is longer than it says");
      this.#stage = "chunk size";
    } else {
      const size = CHUNK_SIZE.exec(line)?.[1];
      if (size === undefined) throw new Error("its answer has a malformed chunk size");
      this.#chunkEnd = line.endsWith("\r\n") ? "\r\n" : "\n";
      this.#remaining = Number.parseInt(size, 16);
      this.#stage = this.#remaining === 0 ? "trailers" : "chunk";
    }
  }
}
