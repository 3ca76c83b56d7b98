import { isIP } from "node:net";

export interface ServiceUrl {
  scheme: string;
  /** An IPv6 address keeps its brackets. */
  host: string;
  port?: number;
}

const URL_PARTS = /^([a-z][a-z\d+.-]*):\/\/([^/?#]*)([^?#]*)[^#]*(.*)$/is;
const BROKEN_ESCAPE = /%(?![\da-f]{2})/i;
const NOT_IN_A_LOGIN = /[^\w.:~!$&'()*+,;=%@-]/;
// Go lets a host have any character above ASCII, and an escape only for such a one or for "%".
const NOT_IN_A_HOST = /[^\w.~!$&'()*+,;=:\]<>"%\u0080-\uffff-]|%(?!25|[89a-f][\da-f])/i;
const NO_ADDRESS = 'needs a scheme and a host, as in "http://localhost:3000"';

function hostAndPort(scheme: string, authority: string): { host: string; port: string } {
  const bracket = authority.startsWith("[") ? authority.lastIndexOf("]") + 1 : 0;
  const firstColon = bracket > 0 || scheme === "http" || scheme === "https";
  const end = bracket || (firstColon ? authority.indexOf(":") : authority.lastIndexOf(":"));
  return end === -1 ? { host: authority, port: "" } : { host: authority.slice(0, end), port: authority.slice(end) };
}

function isHost(host: string): boolean {
  const [, address] = /^\[([^%]*)(?:%25[^[]+)?\]$/.exec(host) ?? [];
  return address === undefined ? !NOT_IN_A_HOST.test(host) : isIP(address) === 6;
}

/** A service as Go's URL parser and cloudflared read it, or why they refuse it. */
export function parseServiceUrl(text: string): ServiceUrl | string {
  const [, written = "", authority = "", path = "", fragment = ""] = URL_PARTS.exec(text) ?? [];
  const scheme = written.toLowerCase();
  const login = authority.slice(0, authority.lastIndexOf("@") + 1);
  const { host, port } = hostAndPort(scheme, authority.slice(login.length));
  if (text.includes("${") && !(host && isHost(host) && /^(:\d*)?$/.test(port) && !NOT_IN_A_LOGIN.test(login))) {
    return "has a variable, and cloudflared expands none; write the value itself";
  }
  if (host === "") return NO_ADDRESS;
  if (/(?![\u0080-\u009f])\p{Cc}/u.test(text.slice(0, text.length - fragment.length))) return "has a control character";
  if (!/^(:\d*)?$/.test(port)) return "needs a number as its port, and brackets around an IPv6 address";
  if (!isHost(host)) return "has a character that a host name or address cannot have";
  if (NOT_IN_A_LOGIN.test(login) || BROKEN_ESCAPE.test(login + fragment)) {
    return "has a character in its login that must be percent-encoded";
  }
  if (path) return `has a path; remove "${path}", since the request's own path is always sent`;
  return { scheme, host, port: port.length > 1 ? Number(port.slice(1)) : undefined };
}
