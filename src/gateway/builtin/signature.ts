import { createHmac, timingSafeEqual } from "node:crypto";
import type { Instance } from "../../instance/instance.js";
import { resolveSecret } from "../../secrets/reference.js";
import type { Signature } from "../../systems/proxy/service.js";
import type { Exchange } from "./exchange.js";

const DEFAULT_HEADER = "X-Hub-Signature-256";
/** GitHub's own limit for a delivery. */
const MOST_BODY_BYTES = 25 * 1024 * 1024;
/** For all the bodies that wait for their check. */
const MOST_HELD_BYTES = 4 * MOST_BODY_BYTES;

let heldBytes = 0;

/** Whether `given` is the body's HMAC, in hex or base64, with or without a prefix such as `sha256=`. */
function isSignedBy(secret: string, algorithm: string, body: Buffer, given: string): boolean {
  const digest = createHmac(algorithm, secret).update(body).digest();
  const text = given.startsWith(`${algorithm}=`) ? given.slice(algorithm.length + 1) : given;
  const claimed = Buffer.from(text, text.length === 2 * digest.length ? "hex" : "base64");
  return claimed.length === digest.length && timingSafeEqual(claimed, digest);
}

function refuseSize(exchange: Exchange): void {
  exchange.refuse(413, `A signed body may have ${MOST_BODY_BYTES} bytes at most.`);
}

/** Undefined when the request was refused or its client left. */
function readBody(exchange: Exchange): Promise<Buffer | undefined> {
  const { request } = exchange;
  const chunks: Buffer[] = [];
  return new Promise((resolve) => {
    const finish = (): void => {
      request.off("data", take).off("end", finish);
      exchange.cancel = undefined;
      heldBytes -= exchange.bytesUp;
      resolve(exchange.ended ? undefined : Buffer.concat(chunks));
    };
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      exchange.bytesUp += chunk.length;
      heldBytes += chunk.length;
      if (exchange.bytesUp > MOST_BODY_BYTES) refuseSize(exchange);
      else if (heldBytes > MOST_HELD_BYTES) exchange.refuse(503, "Too many signed bodies are being received at once.");
      if (exchange.ended) finish();
    };
    exchange.cancel = finish;
    exchange.askForBody();
    request.on("data", take).on("end", finish).resume();
  });
}

/** The request's body if its signature holds. Otherwise the request has been refused, and no backend sees any of it. */
export async function signedBody(
  instance: Instance,
  exchange: Exchange,
  { secret: reference, header = DEFAULT_HEADER, algorithm = "sha256" }: Signature,
): Promise<Buffer | undefined> {
  const { headers } = exchange.request;
  const given = headers[header.toLowerCase()];
  if (typeof given !== "string") exchange.refuse(401, `This route needs a signature in the ${header} header.`);
  else if (Number(headers["content-length"]) > MOST_BODY_BYTES) refuseSize(exchange);
  const body = exchange.ended ? undefined : await readBody(exchange);
  if (!body) return undefined;
  // Read each time, so that a rotated secret counts at once.
  const secret = await resolveSecret(instance, reference).catch(() => undefined);
  if (secret === undefined) exchange.refuse(503, "This route's secret cannot be read. proxy_status says why.");
  else if (!isSignedBy(secret, algorithm, body, String(given))) {
    exchange.refuse(401, `The signature in the ${header} header does not match the body.`);
  }
  return exchange.ended ? undefined : body;
}
