import type { X509Certificate } from "node:crypto";
import { isIP } from "node:net";

/** Go and browsers take a certificate's names from its subjectAltName alone. */
function nameFault(certificate: X509Certificate, name: string): string | undefined {
  const matches = isIP(name)
    ? certificate.checkIP(name)
    : certificate.checkHost(name, { subject: "never", partialWildcards: false });
  if (matches) return undefined;
  const names = certificate.subjectAltName?.replaceAll(/DNS:|IP Address:/g, "").slice(0, 200);
  return names ? `is for ${names}, and not for ${name}` : "has no subjectAltName, so it is valid for no name";
}

function dateFault({ validFrom, validTo }: X509Certificate): string | undefined {
  const day = (date: string): string => new Date(date).toISOString().slice(0, 10);
  if (Date.parse(validTo) < Date.now()) return `expired on ${day(validTo)}`;
  return Date.parse(validFrom) > Date.now() ? `is not valid before ${day(validFrom)}` : undefined;
}

function chainFault(untrusted: string): string {
  if (untrusted === "DEPTH_ZERO_SELF_SIGNED_CERT") return "is self-signed";
  if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID)$/.test(untrusted))
    return "was issued by a CA whose own certificate is out of date";
  return `is not signed by a trusted CA (${untrusted})`;
}

/**
 * What a client would refuse the certificate for. Each fits the sentence "The certificate …". `untrusted` is OpenSSL's
 * code for the fault of its chain.
 */
export function certificateFaults(certificate: X509Certificate, name?: string, untrusted?: string): string[] {
  const ofDate = dateFault(certificate);
  // OpenSSL has the same codes for the dates of the certificate and for those of its CA.
  const ofChain = untrusted && !(ofDate && untrusted.startsWith("CERT_")) && chainFault(untrusted);
  return [ofChain, ofDate, name && nameFault(certificate, name)].flatMap((fault) => fault || []);
}
