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
        if (lower === "content-length" && value !== "0") this.declaresBody = true;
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
    headers.push("host", hop.hostHeader ?? this.host, HOPS_HEADER, this.hops + HOP_MARK);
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

/** A backend's headers for the client, and the length of its body if it gave one. */
export function responseHead(raw: readonly Buffer[]): { headers: string[]; length: number | undefined } {
  const headers: string[] = [];
  let connection = "";
  let length: number | undefined;
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index]?.toString("latin1") ?? "";
    const lower = name.toLowerCase();
    if (lower !== "connection" && HOP_BY_HOP.has(lower)) continue;
    const value = raw[index + 1]?.toString("latin1") ?? "";
    if (lower === "content-length") length = Number(value);
    if (lower === "connection") connection += connection ? `,${value}` : value;
    // After a Content-Length, Node takes a Content-Disposition for text and encodes it anew, which spoils a file name.
    else if (lower === "content-disposition") headers.unshift(name, value);
    else headers.push(name, value);
  }
  return { headers: withoutNamed(headers, connection), length };
}
