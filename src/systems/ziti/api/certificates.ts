import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { Failure } from "../../../errors.js";
import { registerSecret } from "../../../secrets/scrub.js";

export type Certificates = [X509Certificate, ...X509Certificate[]];

/** The certificates in PEM text, in order. `source` names the text in errors. */
export function parseCertificates(pem: string, source: string): Certificates {
  const blocks = pem.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  const [first, ...rest] = blocks.map((block, index) => {
    try {
      return new X509Certificate(Buffer.from(block.split("-----")[2] ?? "", "base64"));
    } catch {
      throw new Failure("invalid_input", `Certificate ${index + 1} of ${source} is damaged.`);
    }
  });
  if (!first) throw new Failure("invalid_input", `There is no PEM certificate in ${source}.`);
  return [first, ...rest];
}

export function parsePrivateKey(pem: string, source: string): KeyObject {
  registerSecret(pem.trim());
  try {
    return createPrivateKey(pem);
  } catch {
    throw new Failure("invalid_input", `There is no unencrypted PEM private key in ${source}.`);
  }
}

export function toPem(certificates: readonly X509Certificate[]): string {
  return [...new Set(certificates.map(String))].join("");
}

export function sha256Of(certificate: X509Certificate): string {
  return certificate.fingerprint256.replaceAll(":", "").toLowerCase();
}

export function commonNameOf(certificate: X509Certificate): string | undefined {
  return /^CN=(.*)$/m.exec(certificate.subject)?.[1];
}

export function expiryOf(certificate: X509Certificate): string {
  return new Date(certificate.validTo).toISOString();
}

const MONTH_MS = 30 * 86_400_000;

/** The start of the last 30 days of its life, or of the last third of a shorter one. */
export function renewalTime(certificate: X509Certificate): number {
  const end = Date.parse(certificate.validTo);
  return end - Math.min(MONTH_MS, (end - Date.parse(certificate.validFrom)) / 3);
}

export function isNearExpiry(certificate: X509Certificate, now = Date.now()): boolean {
  return now > renewalTime(certificate);
}
