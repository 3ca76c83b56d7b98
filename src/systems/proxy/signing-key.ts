import { createPublicKey, type KeyObject } from "node:crypto";
import { Failure } from "../../errors.js";
import type { Signature } from "./service.js";

const LEAST_RSA_BITS = 2048;

function rsaKey(pem: string): KeyObject | undefined {
  try {
    const key = createPublicKey(pem);
    const isStrong = (key.asymmetricKeyDetails?.modulusLength ?? 0) >= LEAST_RSA_BITS;
    return key.asymmetricKeyType === "rsa" && isStrong && !pem.includes("PRIVATE KEY") ? key : undefined;
  } catch {
    return undefined;
  }
}

/** The key in the form that its scheme uses. Throws when the text cannot be one. */
export function parseSigningKey(scheme: Signature["scheme"], text: string): KeyObject | Buffer {
  if (scheme === "rs256") {
    const key = rsaKey(text);
    if (key) return key;
    throw new Failure(
      "invalid_input",
      `"publicKey" must be a public RSA key in PEM, of ${LEAST_RSA_BITS} bits or more.`,
    );
  }
  if (scheme !== "standard-webhooks") return Buffer.from(text);
  const encoded = /^(?:whsec_)?([A-Za-z\d+/]{8,}={0,2})$/.exec(text)?.[1];
  if (encoded) return Buffer.from(encoded, "base64");
  throw new Failure("invalid_input", 'A Standard Webhooks secret must be base64, usually after "whsec_".');
}
