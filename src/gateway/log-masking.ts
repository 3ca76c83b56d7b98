import { unescape } from "node:querystring";
import { MASK, scrubText } from "../secrets/scrub.js";
import type { LoggedRequest } from "../systems/proxy/request-log.js";
import type { Visit } from "./engine.js";

// Wider than the rule for settings: here a value masked needlessly costs little, and one missed is on disk for good.
const SECRET_NAME =
  /auth(?!or(?!i[sz]))|token|secret|pass(w|phrase|code)|pwd|key(?!word|board)|cookie|sess(ion|id)|credential|signature|hmac|jwt|bearer|[cx]srf|assertion|saml|verifier|ticket|websocket-protocol|(^|[^a-z])(sig|sid|code|otp|pin|pass|pw|sk)($|[^a-z])/;
const SCHEME = /^(bearer|basic|token) +(?=\S)/i;
const AUTHORIZATION_SCHEME = /^([a-z]{2,16}|AWS4-[A-Z0-9-]{1,24}) +(?=\S)/i;
const PARAMETER = /(?<=^|[?&;#])([^?&;#=]*)=([^&#]*)/g;
const USER_INFO = /(?<=:\/\/)[^\s/?#]*@/g;

const SHORTEST_HINTED = 20;
const MOST = { method: 20, host: 255, path: 2048, error: 400, name: 64, value: 512, headers: 64, headerText: 4096 };
const MOST_NESTING = 3;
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

/** Turns a request into what may be written down: masked first, then cut to length. */
export class LogMask {
  readonly #listed: Set<string>;
  readonly #names = new Map<string, { lower: string; secret: boolean }>();
  #time = { at: 0, text: "" };

  /** `listed` are the owner's own header and parameter names. */
  constructor(listed: readonly string[]) {
    this.#listed = new Set(listed.map((name) => name.toLowerCase()));
  }

  #judge(name: string): { lower: string; secret: boolean } {
    let judged = this.#names.get(name);
    if (!judged) {
      const lower = name.toLowerCase();
      judged = { lower, secret: this.#listed.has(lower) || SECRET_NAME.test(lower) };
      if (this.#names.size >= MOST_REMEMBERED_NAMES) this.#names.clear();
      if (name.length <= MOST.name) this.#names.set(name, judged);
    }
    return judged;
  }

  /** A URL, or any text with parameters in it. */
  #parameters(text: string, depth = 0): string {
    const bare = text.includes("@") ? text.replace(USER_INFO, `${MASK}@`) : text;
    if (!bare.includes("=")) return bare;
    return bare.replace(PARAMETER, (whole, name: string, value: string) => {
      if (value === "") return whole;
      const decoded = unescape(unescape(value));
      if (this.#judge(unescape(name)).secret) return `${name}=${decoded.length < SHORTEST_HINTED ? MASK : hint(value)}`;
      if (!/[=@]/.test(decoded)) return whole;
      // A value may hold parameters of its own: next=/callback%3Ftoken%3D…
      const clean = depth < MOST_NESTING && this.#parameters(decoded, depth + 1) === decoded;
      return clean ? whole : `${name}=${MASK}`;
    });
  }

  #headers(raw: readonly string[]): [string, string][] {
    const pairs: [string, string][] = [];
    let room = MOST.headerText;
    for (let index = 0; index < raw.length; index += 2) {
      const { lower, secret } = this.#judge(raw[index] ?? "");
      if (lower.startsWith(":")) continue;
      if (room <= 0 || pairs.length === MOST.headers) {
        pairs.push(["…", `${(raw.length - index) / 2} more`]);
        break;
      }
      let value = raw[index + 1] ?? "";
      if (!secret) value = this.#parameters(value);
      else value = lower.includes("cookie") ? maskCookies(value) : maskCredentials(lower, value);
      const pair: [string, string] = [clip(lower, MOST.name), clip(scrubText(value), MOST.value)];
      room -= pair[0].length + pair[1].length;
      pairs.push(pair);
    }
    return pairs;
  }

  apply(visit: Visit): LoggedRequest {
    const at = visit.startedAt;
    if (this.#time.at !== at) this.#time = { at, text: new Date(at).toISOString() };
    return {
      ts: this.#time.text,
      method: clip(visit.method, MOST.method),
      host: clip(visit.host, MOST.host),
      path: clip(scrubText(this.#parameters(visit.url)), MOST.path),
      status: visit.status,
      latency_ms: Math.round(visit.latencyMs * 10) / 10,
      bytes_up: visit.bytesUp,
      bytes_down: visit.bytesDown,
      error: visit.error && clip(scrubText(visit.error), MOST.error),
      headers: this.#headers(visit.rawHeaders),
    };
  }
}
