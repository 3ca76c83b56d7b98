import { createHash, timingSafeEqual } from "node:crypto";
import type { Instance } from "../../instance/instance.js";
import { resolveSecret } from "../../secrets/reference.js";
import type { Auth } from "../../systems/proxy/service.js";
import type { Exchange } from "./exchange.js";
import { RateLimit, retryAfter } from "./rate-limit.js";

const FAILURES_A_MINUTE = 10;
/** The length of a generated password. Guessing it is hopeless at any rate, so strangers need not lock its users out. */
const UNGUESSABLE_LENGTH = 32;
const CHALLENGE = { "www-authenticate": 'Basic realm="netwright", charset="UTF-8"' };

const digest = (bytes: Buffer | string): Buffer => createHash("sha256").update(bytes).digest();

/** Basic authentication for one route. Failures are counted for all clients together, as a tunnel hides who is who. */
export class PasswordCheck {
  readonly #auth: Auth;
  readonly #failures = new RateLimit(FAILURES_A_MINUTE, 60_000);

  constructor(auth: Auth) {
    this.#auth = auth;
  }

  /** When it is false, the request has been refused or its client has left. */
  async admits(instance: Instance, exchange: Exchange): Promise<boolean> {
    const given = /^basic +(\S+)$/i.exec(exchange.request.headers.authorization ?? "")?.[1];
    if (given === undefined) {
      // Every browser asks without a password first, so this is not a failed try.
      exchange.refuse(401, "This route needs a user name and a password.", CHALLENGE);
      return false;
    }
    // Read each time, so that a rotated password counts at once.
    const password = await resolveSecret(instance, this.#auth.password).catch(() => undefined);
    if (password === undefined) exchange.refuse(503, "This route's password cannot be read. proxy_status says why.");
    else this.#compare(exchange, Buffer.from(given, "base64"), password);
    return !exchange.ended;
  }

  #compare(exchange: Exchange, given: Buffer, password: string): void {
    const right = timingSafeEqual(digest(given), digest(`${this.#auth.user}:${password}`));
    if (right && password.length >= UNGUESSABLE_LENGTH) return;
    // Past the limit a right guess must look like a wrong one, or the guessing could simply go on.
    const waitMs = right ? this.#failures.waitMs : this.#failures.take();
    if (waitMs > 0) exchange.refuse(429, "Too many wrong passwords were tried on this route.", retryAfter(waitMs));
    else if (!right) exchange.refuse(401, "The user name or the password is wrong.", CHALLENGE);
  }
}
