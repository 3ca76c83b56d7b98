import { digestOf } from "../../formats/digest.js";
import type { ClientSource } from "../../routes/client-source.js";
import { PROBE_AGENT } from "../../routes/probe-agent.js";
import {
  COOKIE_PREFIX,
  cookieFor,
  digestOfCredential,
  SECRET_PREFIX,
} from "../../systems/proxy/shares/guest-secret.js";
import type { Guest, Guests, Share } from "../../systems/proxy/shares/records.js";
import type { Exchange } from "../builtin/exchange.js";
import type { RequestHead } from "../builtin/headers.js";
import { ClientLimits, retryAfter } from "../builtin/rate-limit.js";
import type { ShareGate } from "../builtin/router.js";
import { bearerIn, cookiesNamed } from "./credentials.js";
import { GATE_PAGE, GATE_PAGE_HEADERS, TRADE_PATH } from "./gate-page.js";
import type { VisitCounter } from "./visit-counter.js";

const WRONG_TRIES_A_MINUTE = 10;
/** The cookie opens nothing once its share has ended, so it need not end with it. */
const COOKIE_SECONDS = 30 * 86_400;
const MOST_AT_PAGE = 1000;
const CHALLENGE = { "www-authenticate": 'Bearer realm="netwright"' };
const NO_BODY = Buffer.alloc(0);

/** Lets a share's guests in, and no one else. Credentials are looked up by digest, in a time that no guess affects. */
export class GuestGate implements ShareGate {
  readonly name: string;
  readonly origin: string;
  readonly clientSource: ClientSource | undefined;
  readonly #isPublic: boolean;
  readonly #cookieName: string;
  readonly #counter: VisitCounter;
  readonly #wrongTries = new ClientLimits(WRONG_TRIES_A_MINUTE, 60_000);
  /** The clients that were shown the page, and have not come in yet. */
  readonly #atPage = new Set<string | undefined>();
  #bySecret = new Map<string, Guest>();
  #byCookie = new Map<string, Guest>();
  #linkOf = new Map<string | undefined, number>();

  constructor(share: Share, counter: VisitCounter) {
    this.name = share.name;
    this.origin = `http://localhost:${share.port}`;
    this.clientSource = share.clientSource;
    this.#isPublic = share.public === true;
    // Shares on one host name differ only in their ports, which cookies ignore.
    this.#cookieName = COOKIE_PREFIX + digestOf(`${share.name} ${share.changeId}`, 10);
    this.#counter = counter;
  }

  /** Returns the names of the guests whose links no longer work. */
  setGuests(stored: Guests | undefined): Set<string | undefined> {
    const guests = new Map(stored?.guests.map((guest) => [guest.link, guest]));
    const earlier = [...this.#linkOf];
    [this.#bySecret, this.#byCookie, this.#linkOf] = [new Map(), new Map(), new Map()];
    for (const { link, secretDigest, cookieDigest } of stored?.links ?? []) {
      const guest = guests.get(link);
      if (!guest) continue;
      this.#bySecret.set(secretDigest, guest);
      this.#byCookie.set(cookieDigest, guest);
      this.#linkOf.set(guest.name, link);
    }
    return new Set(earlier.filter(([name, link]) => this.#linkOf.get(name) !== link).map(([name]) => name));
  }

  admits(exchange: Exchange, head: RequestHead): boolean {
    if (this.#isPublic) return true;
    const isTrade = exchange.url === TRADE_PATH;
    const secret = bearerIn(head.authorization);
    const cookies = isTrade ? [] : cookiesNamed(head.cookie, this.#cookieName);
    // The site behind the share may have bearer tokens of its own, which need no digest.
    let guest = secret?.startsWith(SECRET_PREFIX) ? this.#bySecret.get(digestOfCredential(secret)) : undefined;
    for (const cookie of cookies) guest ??= this.#byCookie.get(digestOfCredential(cookie));
    exchange.guest = guest?.name;
    if (!guest) this.#turnAway(exchange, Boolean(secret) || cookies.length > 0);
    else if (isTrade && secret) this.#giveCookie(exchange, secret, head.origin);
    return !exchange.ended;
  }

  #giveCookie(exchange: Exchange, secret: string, origin = ""): void {
    // The page's own origin tells whether the browser uses TLS, whatever lies between it and the gateway.
    const secure = origin.startsWith("https:") ? "; Secure" : "";
    const attributes = `Path=/; Max-Age=${COOKIE_SECONDS}; HttpOnly; SameSite=Lax${secure}`;
    exchange.answer(200, NO_BODY, { "set-cookie": `${this.#cookieName}=${cookieFor(secret)}; ${attributes}` });
    // The page is the way in, so a guest who was shown it was not refused.
    if (this.#atPage.delete(exchange.client)) this.#counter.addRefused(-1);
  }

  /** A right secret is never held up, since none can be guessed. So no stranger locks a guest out, even from one address. */
  #turnAway(exchange: Exchange, hasTried: boolean): void {
    const waitMs = hasTried ? this.#wrongTries.take(exchange.client) : 0;
    const [status, headers] = waitMs > 0 ? [429, retryAfter(waitMs)] : [401, CHALLENGE];
    const needed = hasTried ? "This link or cookie is not a guest's." : "This share needs a guest's link.";
    const explanation = waitMs > 0 ? "Too many wrong links were tried from this address." : needed;
    const { accept = "*/*", upgrade } = exchange.request.headers;
    const wantsPage = exchange.method === "GET" && !upgrade && /^\*\/\*$|text\/html/.test(accept);
    if (!wantsPage) return exchange.refuse(status, explanation, headers);
    if (this.#atPage.size >= MOST_AT_PAGE) this.#atPage.clear();
    this.#atPage.add(exchange.client);
    exchange.answer(status, GATE_PAGE, { ...headers, ...GATE_PAGE_HEADERS }, explanation);
  }

  count({ ended, error, guest, startedAt, request }: Exchange): void {
    if (guest === undefined && request.headers["user-agent"]?.startsWith(PROBE_AGENT)) return;
    if (!ended) this.#counter.addVisit(this.#linkOf.get(guest), startedAt);
    else if (error !== undefined) this.#counter.addRefused(1);
  }
}
