import { unescape } from "node:querystring";
import { JSON_FIELDS, type MaskRules, maskText } from "../secrets/mask-text.js";
import { MASK, suggestsSecret } from "../secrets/mask.js";
import { scrubRegistered, scrubText } from "../secrets/scrub.js";
import { type LoggedRequest, loggedRequest } from "../systems/proxy/request-log.js";
import type { Visit } from "./engine.js";

const SCHEME = /^(bearer|basic|token) +(?=\S)/i;
const AUTHORIZATION_SCHEME = /^([a-z]{2,16}|AWS4-[A-Z0-9-]{1,24}) +(?=\S)/i;
/** As in GraphQL, JavaScript and TOML: `password: "…"`. */
const BARE_FIELD = /()(?<![\w"'])(\w{1,60})[ +]{0,3}[:=][ +]{0,3}(?=\\{0,7}["'])/g;
const USER_INFO = /(?<=:\/\/)[^\s/?#"]*@/g;

const SHORTEST_HINTED = 20;
const MOST = { method: 20, host: 255, path: 2048, error: 400, name: 64, value: 512, headers: 64, headerText: 4096 };
const MOST_REMEMBERED_NAMES = 2000;

function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

const NEEDS_ESCAPING = /[^ !#-[\]-~]/;

function quoted(text: string): string {
  return NEEDS_ESCAPING.test(text) ? JSON.stringify(text) : `"${text}"`;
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

interface MaskedHeader {
  value: string;
  /** The masked name and value, as the log has them. */
  json: string;
  length: number;
}

interface KnownName {
  lower: string;
  secret: boolean;
  /** A client sends the same value again and again, so the last one is kept with its masked form. */
  last?: MaskedHeader;
}

/** Turns a request into what may be written down: masked first, then cut to length. */
export class LogMask {
  readonly #listed: Set<string>;
  readonly #names = new Map<string, KnownName>();
  readonly #rules: MaskRules = {
    parameter: /(?<=^|[?&;#,\s])([^?&;#,\s="]{1,100})=/g,
    isSecretParameter: (name) => this.isSecret(name),
    fields: [...JSON_FIELDS, BARE_FIELD],
    isSecretField: (name) => this.isSecret(name),
    hide: (value) => (unescape(unescape(value)).length < SHORTEST_HINTED ? MASK : hint(value)),
    maskUserInfo: (text) => (text.includes("@") ? text.replace(USER_INFO, `${MASK}@`) : text),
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

  /** A URL, a body or any other text that a client or a backend sent. */
  text(text: string): string {
    return maskText(scrubRegistered(text), this.#rules);
  }

  #header(name: KnownName, given: string): MaskedHeader {
    const value = scrubRegistered(given);
    if (name.last?.value === value) return name.last;
    const { lower, secret } = name;
    let masked: string;
    if (!secret) masked = maskText(value, this.#rules);
    else masked = lower.includes("cookie") ? maskCookies(value) : maskCredentials(lower, value);
    const pair = [clip(lower, MOST.name), clip(masked, MOST.value)];
    const header = { value, json: JSON.stringify(pair), length: pair.join("").length };
    if (value.length <= MOST.headerText) name.last = header;
    return header;
  }

  #headersJson(raw: readonly string[]): string {
    let json = "";
    let count = 0;
    let room = MOST.headerText;
    for (let index = 0; index < raw.length; index += 2) {
      const name = this.#known(raw[index] ?? "");
      if (name.lower.startsWith(":")) continue;
      if (room <= 0 || count === MOST.headers) return `[${json},["…","${(raw.length - index) / 2} more"]]`;
      const header = this.#header(name, raw[index + 1] ?? "");
      json += count++ === 0 ? header.json : `,${header.json}`;
      room -= header.length;
    }
    return `[${json}]`;
  }

  /** `raw` are names and values in turn. */
  headers(raw: readonly string[]): LoggedRequest["headers"] {
    return loggedRequest.shape.headers.parse(JSON.parse(this.#headersJson(raw)));
  }

  /** The members of a logged request in JSON, without the braces. Written out, since every request pays for it. */
  jsonMembers(visit: Visit): string {
    const { id, startedAt, method, host, url, status, latencyMs, bytesUp, bytesDown, error, rawHeaders } = visit;
    const { publicHost, client, guest } = visit;
    if (this.#time.at !== startedAt) this.#time = { at: startedAt, text: new Date(startedAt).toISOString() };
    return (
      (id === undefined ? "" : `"id":${quoted(id)},`) +
      `"ts":"${this.#time.text}","method":${quoted(clip(method, MOST.method))},"host":${quoted(clip(host, MOST.host))},` +
      (publicHost === undefined ? "" : `"publicHost":${quoted(clip(publicHost, MOST.host))},`) +
      (client === undefined ? "" : `"client":${quoted(client)},`) +
      (guest === undefined ? "" : `"guest":${quoted(guest)},`) +
      `"path":${quoted(clip(this.text(url), MOST.path))},"status":${status},` +
      `"latency_ms":${Math.round(latencyMs * 10) / 10},"bytes_up":${bytesUp},"bytes_down":${bytesDown},` +
      (error === undefined ? "" : `"error":${quoted(clip(scrubText(error), MOST.error))},`) +
      `"headers":${this.#headersJson(rawHeaders)}`
    );
  }

  apply(visit: Visit): LoggedRequest {
    return loggedRequest.parse(JSON.parse(`{${this.jsonMembers(visit)}}`));
  }
}
