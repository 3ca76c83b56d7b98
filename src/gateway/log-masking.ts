import { unescape } from "node:querystring";
import { type MaskRules, maskText } from "../secrets/mask-text.js";
import { MASK, suggestsSecret } from "../secrets/mask.js";
import { scrubRegistered, scrubText } from "../secrets/scrub.js";
import type { LoggedRequest } from "../systems/proxy/request-log.js";
import type { Visit } from "./engine.js";

const SCHEME = /^(bearer|basic|token) +(?=\S)/i;
const AUTHORIZATION_SCHEME = /^([a-z]{2,16}|AWS4-[A-Z0-9-]{1,24}) +(?=\S)/i;
const USER_INFO = /(?<=:\/\/)[^\s/?#"]*@/g;

const SHORTEST_HINTED = 20;
const MOST = { method: 20, host: 255, path: 2048, error: 400, name: 64, value: 512, headers: 64, headerText: 4096 };
const MOST_REMEMBERED_NAMES = 2000;

function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

/** Enough of a long value to tell two keys apart, and nothing of a short one. */
function hint(value: string): string {
  return value.length < SHORTEST_HINTED ? MASK : value.slice(0, 4) + MASK + value.slice(-3);
}

function maskCredentials(name: string, value: string): string {
  const scheme = (name.endsWith("authorization") ? AUTHORIZATION_SCHEME : SCHEME).exec(value);
  if (!scheme) return hint(value);
  return `${scheme[1]} ${scheme[1]?.toLowerCase() === "basic" ? MASK : hint(value.slice(scheme[0].length))}`;
}

function maskCookies(value: string): string {
  // A cookie may have no name, and then its "=" is base64 padding.
  const mask = (cookie: string): string => (/^[^=]+=(?=[^=])/.exec(cookie.trim())?.[0] ?? "") + MASK;
  return value.split(";").map(mask).join("; ");
}

interface KnownName {
  lower: string;
  secret: boolean;
  /** A client sends the same value again and again, so the last one is kept with its masked form. */
  last?: { value: string; masked: string };
}

/** Turns a request into what may be written down: masked first, then cut to length. */
export class LogMask {
  readonly #listed: Set<string>;
  readonly #names = new Map<string, KnownName>();
  readonly #rules: MaskRules = {
    parameter: /(?<=^|[?&;#,\s])([^?&;#,\s="]{1,100})=/g,
    isSecretParameter: (name) => this.isSecret(name),
    isSecretField: (name) => this.isSecret(name),
    hide: (value) => (unescape(unescape(value)).length < SHORTEST_HINTED ? MASK : hint(value)),
  };
  #time = { at: 0, text: "" };

  /** `listed` are the owner's own header and parameter names. */
  constructor(listed: readonly string[]) {
    this.#listed = new Set(listed.map((name) => name.toLowerCase()));
  }

  #known(name: string): KnownName {
    let known = this.#names.get(name);
    if (!known) {
      const lower = name.toLowerCase();
      known = { lower, secret: this.#listed.has(lower) || suggestsSecret(name) };
      if (this.#names.size >= MOST_REMEMBERED_NAMES) this.#names.clear();
      if (name.length <= MOST.name) this.#names.set(name, known);
    }
    return known;
  }

  isSecret(name: string): boolean {
    return this.#known(name).secret;
  }

  #byNameAndShape(text: string): string {
    return maskText(text.includes("@") ? text.replace(USER_INFO, `${MASK}@`) : text, this.#rules);
  }

  /** A URL, a body or any other text that a client or a backend sent. */
  text(text: string): string {
    return this.#byNameAndShape(scrubRegistered(text));
  }

  #headerValue(name: KnownName, given: string): string {
    const value = scrubRegistered(given);
    if (name.last?.value === value) return name.last.masked;
    const { lower, secret } = name;
    let masked: string;
    if (!secret) masked = this.#byNameAndShape(value);
    else masked = lower.includes("cookie") ? maskCookies(value) : maskCredentials(lower, value);
    masked = clip(masked, MOST.value);
    if (value.length <= MOST.headerText) name.last = { value, masked };
    return masked;
  }

  /** `raw` are names and values in turn. */
  headers(raw: readonly string[]): [string, string][] {
    const pairs: [string, string][] = [];
    let room = MOST.headerText;
    for (let index = 0; index < raw.length; index += 2) {
      const name = this.#known(raw[index] ?? "");
      if (name.lower.startsWith(":")) continue;
      if (room <= 0 || pairs.length === MOST.headers) {
        pairs.push(["…", `${(raw.length - index) / 2} more`]);
        break;
      }
      const pair: [string, string] = [clip(name.lower, MOST.name), this.#headerValue(name, raw[index + 1] ?? "")];
      room -= pair[0].length + pair[1].length;
      pairs.push(pair);
    }
    return pairs;
  }

  apply(visit: Visit): LoggedRequest {
    const at = visit.startedAt;
    if (this.#time.at !== at) this.#time = { at, text: new Date(at).toISOString() };
    return {
      id: visit.id,
      ts: this.#time.text,
      method: clip(visit.method, MOST.method),
      host: clip(visit.host, MOST.host),
      path: clip(this.text(visit.url), MOST.path),
      status: visit.status,
      latency_ms: Math.round(visit.latencyMs * 10) / 10,
      bytes_up: visit.bytesUp,
      bytes_down: visit.bytesDown,
      error: visit.error && clip(scrubText(visit.error), MOST.error),
      headers: this.headers(visit.rawHeaders),
    };
  }
}
