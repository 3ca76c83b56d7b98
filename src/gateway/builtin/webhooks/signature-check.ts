import type { KeyObject } from "node:crypto";
import { digestOf } from "../../../formats/digest.js";
import type { Instance } from "../../../instance/instance.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { type Signature, signingKeyOf } from "../../../systems/proxy/service.js";
import { parseSigningKey } from "../../../systems/proxy/signing-key.js";
import type { Exchange } from "../exchange.js";
import { readWholeBody } from "./held-bodies.js";
import { type Claim, fittingSignature, headerOf, readClaim } from "./schemes.js";

/** As Stripe, Slack and Standard Webhooks advise. */
const TOLERANCE_S = 300;
const MOST_REMEMBERED = 10_000;

/** Read each time, so that a rotated secret counts at once. */
export async function readSigningKey(instance: Instance, settings: Signature): Promise<KeyObject | Buffer> {
  const text = await resolveSecret(instance, signingKeyOf(settings), { secret: settings.scheme !== "rs256" });
  return parseSigningKey(settings.scheme, text);
}

/** The signatures of one route, with the deliveries that it has taken. */
export class SignatureCheck {
  readonly #route: string;
  readonly #settings: Signature;
  /** Oldest first. */
  readonly #delivered: Set<string>;

  /** `earlier` is the route's check from before its settings changed. */
  constructor(route: string, settings: Signature, earlier?: SignatureCheck) {
    this.#route = route;
    this.#settings = settings;
    this.#delivered = earlier ? earlier.#delivered : new Set();
  }

  /**
   * The request's body if its signature holds. Otherwise the request has been refused, and no backend sees any of it.
   * `firstSentAt` is set for a replay, which is a repeat on purpose, and is as old as its original was.
   */
  async signedBody(instance: Instance, exchange: Exchange, firstSentAt?: number): Promise<Buffer | undefined> {
    const settings = this.#settings;
    const claim = readClaim(settings, exchange.request.headers);
    const place = `the ${headerOf(settings)} header`;
    if (!claim) exchange.refuse(401, `This route needs a signature in ${place}.`);
    const body = await readWholeBody(exchange, this.#route);
    if (!claim || !body) return undefined;
    const key = await readSigningKey(instance, settings).catch(() => undefined);
    const signature = key && fittingSignature(claim, body, key, settings.algorithm);
    if (!key) exchange.refuse(503, "This route's secret cannot be read. proxy_status says why.");
    else if (!signature) exchange.refuse(401, `The signature in ${place} does not match the body.`);
    else this.#checkTime(exchange, claim, firstSentAt ?? exchange.startedAt);
    if (signature && settings.scheme && firstSentAt === undefined && !exchange.ended) {
      this.#checkRepeat(exchange, digestOf(claim.id ?? signature.toString("hex"), 32));
    }
    return exchange.ended ? undefined : body;
  }

  #checkTime(exchange: Exchange, { signedAt }: Claim, cameAt: number): void {
    const off = signedAt === undefined ? 0 : Math.round(Math.abs(cameAt / 1000 - signedAt));
    if (off <= TOLERANCE_S) return;
    exchange.refuse(401, `The signed timestamp is ${off} s from this machine's clock; ${TOLERANCE_S} s are allowed.`);
  }

  #checkRepeat(exchange: Exchange, delivery: string): void {
    const delivered = this.#delivered;
    if (delivered.has(delivery)) return exchange.refuse(409, "This delivery has been received before.");
    delivered.add(delivery);
    if (delivered.size > MOST_REMEMBERED) delivered.delete(delivered.values().next().value ?? delivery);
    // A sender tries again unless the backend has accepted the delivery.
    exchange.onEnd = () => {
      if (exchange.status < 200 || exchange.status > 299) delivered.delete(delivery);
    };
  }
}
