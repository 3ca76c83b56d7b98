import type { X509Certificate } from "node:crypto";
import { compactVerify, decodeJwt } from "jose";
import { z } from "zod";
import { Failure } from "../../../errors.js";
import { registerSecret } from "../../../secrets/scrub.js";
import { controllerOrigin } from "../settings.js";

const ALGORITHMS = ["RS", "PS", "ES"].flatMap((family) => [256, 384, 512].map((bits) => family + bits));

const claims = z.object({
  iss: z.string(),
  em: z.string(),
  sub: z.string().default(""),
  jti: z.string().default(""),
  exp: z.number().optional(),
});

export interface EnrollmentJwt {
  text: string;
  origin: string;
  method: string;
  subject: string;
  token: string;
}

function claimsOf(jwt: string): z.output<typeof claims> | undefined {
  try {
    return claims.parse(decodeJwt(jwt));
  } catch {
    return undefined;
  }
}

/** Reads a token without trusting it yet. Line breaks from a mail or a terminal do not matter. */
export function parseEnrollmentJwt(text: string, source: string): EnrollmentJwt {
  const jwt = text.replace(/\s/g, "");
  registerSecret(jwt);
  const body = claimsOf(jwt);
  if (!body) {
    throw new Failure(
      "invalid_input",
      `${source} is not a Ziti enrollment token.`,
      "It must hold the whole JWT, and nothing else.",
    );
  }
  registerSecret(body.jti);
  const origin = controllerOrigin(body.iss);
  if (!origin?.startsWith("https:"))
    throw new Failure("invalid_input", `The issuer of ${source} is not an https address.`);
  if (body.exp && body.exp * 1000 < Date.now()) {
    const message = `The token in ${source} expired at ${new Date(body.exp * 1000).toISOString()}.`;
    throw new Failure("invalid_input", message, "ziti_enrollment_refresh issues a new one.");
  }
  return { text: jwt, origin, method: body.em, subject: body.sub, token: body.jti };
}

/** A controller signs its tokens with the key of its TLS certificate; that is how a new host recognises it. */
export function isSignedBy({ text }: EnrollmentJwt, { publicKey }: X509Certificate): Promise<boolean> {
  return compactVerify(text, publicKey, { algorithms: ALGORITHMS }).then(
    () => true,
    () => false,
  );
}
