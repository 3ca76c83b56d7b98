import { HOP_MARK, HOPS_HEADER } from "../engine.js";

/** RFC 9110, 7.6.1. `expect` has been answered by the time that a request is forwarded; trailers are not passed on. */
const HOP_BY_HOP = new Set([
  "connection",
  "keep-alive",
  "proxy-connection",
  "proxy-authenticate",
  "proxy-authorization",
  "te",
  "trailer",
  "transfer-encoding",
  "upgrade",
  "http2-settings",
  "expect",
]);

/** Drops the headers that a Connection header names. Names and values are in turn. */
function withoutNamed(headers: string[], connection: string): string[] {
  if (connection === "" || connection === "keep-alive") return headers;
  const named = connection.split(",").map((name) => name.trim().toLowerCase());
  // Without its length, a body would be framed differently for the next hop than it was for this one.
  const dropped = new Set(named.filter((name) => name !== "content-length"));
  return headers.filter((_, index) => !dropped.has(headers[index - (index % 2)]?.toLowerCase() ?? ""));
}

/** What one pass over a request's headers finds. */
export class RequestHead {
  host = "";
  hops = "";
  declaresBody = false;
  declaresLength = false;
  readonly #endToEnd: string[] = [];
  #connection = "";
  #cookie = "";
  #forwarded: Record<string, string | undefined> | undefined;

  constructor(raw: readonly string[], trustForwarded: boolean) {
    for (let index = 0; index < raw.length; index += 2) {
      const name = raw[index] ?? "";
      const value = raw[index + 1] ?? "";
      const lower = name.toLowerCase();
      if (lower === "host" || lower === ":authority") this.host ||= value;
      else if (lower === "connection") this.#connection += this.#connection ? `,${value}` : value;
      // HTTP/2 sends each cookie on its own; HTTP/1.1 allows one such header.
      else if (lower === "cookie") this.#cookie += this.#cookie ? `; ${value}` : value;
      else if (lower === HOPS_HEADER) this.hops += value;
      else if (lower === "transfer-encoding") this.declaresBody = true;
      else if (lower === "forwarded" || lower === "x-real-ip" || lower.startsWith("x-forwarded-")) {
        if (trustForwarded) this.#keepForwarded(lower, value);
      } else if (!HOP_BY_HOP.has(lower) && !lower.startsWith(":")) {
        if (lower === "content-length") {
          this.declaresLength = true;
          this.declaresBody ||= value !== "0";
        }
        this.#endToEnd.push(name, value);
      }
    }
  }

  #keepForwarded(name: string, value: string): void {
    const forwarded = (this.#forwarded ??= {});
    forwarded[name] = forwarded[name] ? `${forwarded[name]}, ${value}` : value;
  }

  /** The headers for the backend, as names and values in turn. Call it once. */
  outgoing(hop: { peer: string; secure: boolean; hostHeader?: string; strippedPrefix?: string }): string[] {
    const headers = withoutNamed(this.#endToEnd, this.#connection);
    const given = this.#forwarded;
    const chain = given?.["x-forwarded-for"];
    headers.unshift("host", hop.hostHeader ?? this.host);
    headers.push(HOPS_HEADER, this.hops + HOP_MARK);
    headers.push("x-forwarded-for", chain ? `${chain}, ${hop.peer}` : hop.peer);
    if (!given?.["x-forwarded-proto"]) headers.push("x-forwarded-proto", hop.secure ? "https" : "http");
    if (!given?.["x-forwarded-host"]) headers.push("x-forwarded-host", this.host);
    if (hop.strippedPrefix && !given?.["x-forwarded-prefix"]) headers.push("x-forwarded-prefix", hop.strippedPrefix);
    if (this.#cookie) headers.push("cookie", this.#cookie);
    if (!given) return headers;
    for (const [name, value] of Object.entries(given))
      if (value && name !== "x-forwarded-for") headers.push(name, value);
    return headers;
  }
}

/** A backend's headers for the client. Names and values are in turn. */
export function headersForClient(raw: readonly string[]): string[] {
  const headers: string[] = [];
  let connection = "";
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index] ?? "";
    const value = raw[index + 1] ?? "";
    const lower = name.toLowerCase();
    if (lower === "connection") connection += connection ? `,${value}` : value;
    // After a Content-Length, Node takes a Content-Disposition for text and encodes it anew, which spoils a file name.
    else if (lower === "content-disposition") headers.unshift(name, value);
    else if (!HOP_BY_HOP.has(lower)) headers.push(name, value);
  }
  return withoutNamed(headers, connection);
}

/** The head of an HTTP/1.1 message. Its parts have all been through a parser, so none holds a line break. */
export function messageHead(firstLine: string, headers: readonly string[]): string {
  let head = firstLine;
  for (let index = 0; index < headers.length; index += 2) head += `\r\n${headers[index]}: ${headers[index + 1]}`;
  return `${head}\r\n\r\n`;
}
