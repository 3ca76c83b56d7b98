import { COOKIE_PREFIX, SECRET_PREFIX } from "../../systems/proxy/shares/guest-secret.js";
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

const GUEST_BEARER = new RegExp(`^bearer +${SECRET_PREFIX}`, "i");

function withoutGuestCookies(cookies: string): string {
  if (!cookies.includes(COOKIE_PREFIX)) return cookies;
  return cookies
    .split(";")
    .filter((cookie) => !cookie.includes(COOKIE_PREFIX))
    .join(";")
    .trim();
}

interface Hop {
  peer: string;
  secure: boolean;
  hostHeader: string | undefined;
  /** The Origin that the backend gets in place of the site's own. */
  ownOrigin: string | undefined;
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
  cookie = "";
  authorization: string | undefined;
  origin: string | undefined;
  /** The last X-Forwarded-For and X-Forwarded-Host, and every CF-Connecting-IP. Any client may have made them up. */
  forwardedFor: string | undefined;
  forwardedHost: string | undefined;
  connectingIp: string | undefined;
  readonly #endToEnd: string[] = [];
  #connection = "";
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
      else if (lower === "cookie") this.cookie += this.cookie ? `; ${value}` : value;
      else if (lower === HOPS_HEADER) this.hops += value;
      else if (lower === "transfer-encoding") this.declaresBody = true;
      else if (lower === "forwarded" || lower === "x-real-ip" || lower.startsWith("x-forwarded-")) {
        this.proxied = true;
        if (lower === "x-forwarded-for") this.forwardedFor = value;
        else if (lower === "x-forwarded-host") this.forwardedHost = value;
        if (trustForwarded) this.#keepForwarded(lower, value);
      } else if (!HOP_BY_HOP.has(lower) && !lower.startsWith(":")) {
        if (lower === "content-length") {
          this.declaresLength = true;
          this.declaresBody ||= value !== "0";
        } else if (lower === "origin") this.origin = value;
        else if (lower === "cf-connecting-ip") this.connectingIp = this.connectingIp === undefined ? value : "";
        else if (lower === "authorization") {
          this.authorization = value;
          if (GUEST_BEARER.test(value)) continue;
        }
        this.#endToEnd.push(name, value);
      }
    }
  }

  #keepForwarded(name: string, value: string): void {
    const forwarded = (this.#forwarded ??= {});
    forwarded[name] = forwarded[name] ? `${forwarded[name]}, ${value}` : value;
  }

  get #isFromOwnPage(): boolean {
    const { origin, host } = this;
    return origin !== undefined && (origin === `http://${host}` || origin === `https://${host}`);
  }

  /** The headers for the backend, as names and values in turn. Call it once. */
  outgoing(hop: Hop): string[] {
    const headers = withoutNamed(
      this.#endToEnd,
      hop.hasPassword ? `authorization,${this.#connection}` : this.#connection,
    );
    const given = this.#forwarded;
    const chain = given?.["x-forwarded-for"];
    let { secure } = hop;
    let { host } = this;
    if (hop.ownOrigin && this.#isFromOwnPage) {
      // Django compares the Origin with Host, and Next.js with X-Forwarded-Host, so all three must agree.
      const at = headers.findIndex((text, index) => index % 2 === 0 && text.toLowerCase() === "origin");
      if (at !== -1) headers[at + 1] = hop.ownOrigin;
      [host, secure] = [hop.hostHeader ?? host, false];
    }
    headers.unshift("host", hop.hostHeader ?? this.host);
    headers.push(HOPS_HEADER, this.hops + HOP_MARK);
    headers.push("x-forwarded-for", chain ? `${chain}, ${hop.peer}` : hop.peer);
    if (!given?.["x-forwarded-proto"]) headers.push("x-forwarded-proto", secure ? "https" : "http");
    if (!given?.["x-forwarded-host"]) headers.push("x-forwarded-host", host);
    if (hop.strippedPrefix && !given?.["x-forwarded-prefix"]) headers.push("x-forwarded-prefix", hop.strippedPrefix);
    const cookie = withoutGuestCookies(this.cookie);
    if (cookie) headers.push("cookie", cookie);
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

const FOR_SHARED_CACHES = /(?:^|,) *(?:public|s-maxage=\S*?) *(?=,|$)/gi;

/** A provider's cache, such as Cloudflare's, would hand a guest's scripts and pictures to anyone. */
export function forbidSharedCaching(headers: string[]): void {
  let said = false;
  for (let index = 0; index < headers.length; index += 2) {
    if (!headers[index]?.toLowerCase().endsWith("cache-control")) continue;
    said ||= headers[index]?.length === "cache-control".length;
    const rest = headers[index + 1]?.replace(FOR_SHARED_CACHES, "").replace(/^, */, "");
    headers[index + 1] = rest ? `private, ${rest}` : "private";
  }
  if (!said) headers.push("cache-control", "private");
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
