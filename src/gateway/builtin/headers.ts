import { HOP_MARK, HOPS_HEADER } from "../engine.js";

/** RFC 9110, 7.6.1. Trailers are not passed on, and the router decides about `expect`. */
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

interface Hop {
  peer: string;
  secure: boolean;
  hostHeader: string | undefined;
  strippedPrefix: string | undefined;
  /** The route's password is for the gateway alone, so the backend gets no Authorization header. */
  hasPassword: boolean;
}

/** What one pass over a request's headers finds. */
export class RequestHead {
  host = "";
  hops = "";
  declaresBody = false;
  declaresLength = false;
  /** Whether it came with forwarding headers, as from a tunnel. */
  proxied = false;
  /** Of the names and values, as HTTP/1.1 would write them. */
  bytes = 0;
  readonly #endToEnd: string[] = [];
  #connection = "";
  #cookie = "";
  #forwarded: Record<string, string | undefined> | undefined;

  constructor(raw: readonly string[], trustForwarded: boolean) {
    for (let index = 0; index < raw.length; index += 2) {
      const name = raw[index] ?? "";
      const value = raw[index + 1] ?? "";
      const lower = name.toLowerCase();
      this.bytes += name.length + value.length + 4;
      if (lower === "host" || lower === ":authority") this.host ||= value;
      else if (lower === "connection") this.#connection += this.#connection ? `,${value}` : value;
      // HTTP/2 sends each cookie on its own; HTTP/1.1 allows one such header.
      else if (lower === "cookie") this.#cookie += this.#cookie ? `; ${value}` : value;
      else if (lower === HOPS_HEADER) this.hops += value;
      else if (lower === "transfer-encoding") this.declaresBody = true;
      else if (lower === "forwarded" || lower === "x-real-ip" || lower.startsWith("x-forwarded-")) {
        this.proxied = true;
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
  outgoing(hop: Hop): string[] {
    const headers = withoutNamed(
      this.#endToEnd,
      hop.hasPassword ? `authorization,${this.#connection}` : this.#connection,
    );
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

/** Node's HTTP/2 refuses to send these response headers twice, and Flask, for one, sends Date twice. */
const SINGLE_VALUED = new Set(
  `access-control-allow-credentials access-control-max-age access-control-request-method age authorization
  content-encoding content-language content-length content-location content-md5 content-range content-type date dnt etag
  expires from host if-match if-modified-since if-none-match if-range if-unmodified-since last-modified location
  max-forwards range referer retry-after tk upgrade-insecure-requests user-agent x-content-type-options`.split(/\s+/),
);

/** The one value that a browser would make of two. */
function combined(name: string, first: string, next: string): string {
  if (name === "content-encoding" || name === "content-language") return `${first}, ${next}`;
  return name === "content-type" ? next : first;
}

/** The result of `headersForClient`, in a form that HTTP/2 can carry. */
export function headersForHttp2(status: number, headers: readonly string[]): Record<string, string | string[]> {
  const fields: Record<string, string | string[]> = Object.create(null);
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index]?.toLowerCase() ?? "";
    const value = headers[index + 1] ?? "";
    const earlier = fields[name];
    if (earlier === undefined) fields[name] = value;
    else if (SINGLE_VALUED.has(name)) fields[name] = combined(name, String(earlier), value);
    else if (typeof earlier === "string") fields[name] = [earlier, value];
    else earlier.push(value);
  }
  // These end with their head, and a client takes any other length for a protocol error.
  if (status === 204 || status === 205) delete fields["content-length"];
  return fields;
}

/** The head of an HTTP/1.1 message. Its parts have all been through a parser, so none holds a line break. */
export function messageHead(firstLine: string, headers: readonly string[]): string {
  let head = firstLine;
  for (let index = 0; index < headers.length; index += 2) head += `\r\n${headers[index]}: ${headers[index + 1]}`;
  return `${head}\r\n\r\n`;
}
