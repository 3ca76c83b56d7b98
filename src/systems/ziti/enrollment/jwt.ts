import { constants, verify, type X509Certificate } from "node:crypto";
import { z } from "zod";
import { Failure } from "../../../errors.js";
import { registerSecret } from "../../../secrets/scrub.js";
import { controllerOrigin } from "../settings.js";

const header = z.object({ alg: z.string() });
const claims = z.object({
  iss: z.string(),
  em: z.string(),
  sub: z.string().default(""),
  jti: z.string().default(""),
  exp: z.number().optional(),
});

export interface EnrollmentJwt {
  algorithm: string;
  origin: string;
  method: string;
  subject: string;
  token: string;
  signed: Buffer;
  signature: Buffer;
}

function decode<T>(schema: z.ZodType<T>, part = ""): T | undefined {
  try {
    return schema.parse(JSON.parse(Buffer.from(part, "base64url").toString()));
  } catch {
    return undefined;
  }
}

/** Reads a token without trusting it yet. Line breaks from a mail or a terminal do not matter. */
export function parseEnrollmentJwt(text: string, source: string): EnrollmentJwt {
  const jwt = text.replace(/\s/g, "");
  registerSecret(jwt);
  const parts = jwt.split(".");
  const [head, body] = [decode(header, parts[0]), decode(claims, parts[1])];
  if (parts.length !== 3 || !head || !body) {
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
  return {
    algorithm: head.alg,
    origin,
    method: body.em,
    subject: body.sub,
    token: body.jti,
    signed: Buffer.from(`${parts[0]}.${parts[1]}`),
    signature: Buffer.from(parts[2] ?? "", "base64url"),
  };
}

/** A controller signs its tokens with the key of its TLS certificate; that is how a new host recognises it. */
export function isSignedBy(
  { algorithm, signed, signature }: EnrollmentJwt,
  { publicKey: key }: X509Certificate,
): boolean {
  const [, family, bits] = /^(RS|PS|ES)(256|384|512)$/.exec(algorithm) ?? [];
  if (!family || (family === "ES") !== (key.asymmetricKeyType === "ec")) return false;
  const padding = family === "PS" ? constants.RSA_PKCS1_PSS_PADDING : undefined;
  try {
    return verify(`sha${bits}`, signed, { key, padding, dsaEncoding: "ieee-p1363" }, signature);
  } catch {
    return false;
  }
}
