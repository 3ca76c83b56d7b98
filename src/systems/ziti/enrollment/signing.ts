import { createPublicKey, generateKeyPairSync, type KeyObject, X509Certificate } from "node:crypto";
import { Failure } from "../../../errors.js";
import { registerSecret } from "../../../secrets/scrub.js";

async function loadX509(): Promise<typeof import("../../../formats/x509.js")> {
  return import("../../../formats/x509.js");
}

const CURVES: Record<string, string> = { prime256v1: "P-256", secp384r1: "P-384", secp521r1: "P-521" };

function algorithmOf(key: KeyObject): { name: string; hash: string; namedCurve?: string } {
  const namedCurve = CURVES[key.asymmetricKeyDetails?.namedCurve ?? ""];
  if (namedCurve) return { name: "ECDSA", namedCurve, hash: "SHA-256" };
  if (key.asymmetricKeyType === "rsa") return { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256" };
  throw new Failure("invalid_input", "Only RSA keys and EC keys on P-256, P-384 or P-521 can sign here.");
}

async function webKeys(key: KeyObject): Promise<CryptoKeyPair> {
  const algorithm = algorithmOf(key);
  const pkcs8 = new Uint8Array(key.export({ type: "pkcs8", format: "der" }));
  const spki = new Uint8Array(createPublicKey(key).export({ type: "spki", format: "der" }));
  return {
    privateKey: await crypto.subtle.importKey("pkcs8", pkcs8, algorithm, false, ["sign"]),
    publicKey: await crypto.subtle.importKey("spki", spki, algorithm, true, ["verify"]),
  };
}

/** The curve that the Go SDK enrolls with. */
function newKey(): KeyObject {
  return generateKeyPairSync("ec", { namedCurve: "secp384r1" }).privateKey;
}

/** A new private key and a request to certify it, both as PEM. */
export async function newKeyAndRequest(commonName: string): Promise<{ key: string; request: string }> {
  const x509 = await loadX509();
  const privateKey = newKey();
  const request = await x509.Pkcs10CertificateRequestGenerator.create({
    name: [{ CN: [commonName] }],
    keys: await webKeys(privateKey),
    signingAlgorithm: algorithmOf(privateKey),
  });
  const key = privateKey.export({ type: "sec1", format: "pem" }).toString();
  registerSecret(key.trim());
  return { key, request: `${request.toString("pem")}\n` };
}

/** A certificate that proves possession of a CA's key. Its own key is thrown away, so it is good for nothing else. */
export async function signProof(ca: X509Certificate, caKey: KeyObject, commonName: string): Promise<string> {
  const x509 = await loadX509();
  const proof = await x509.X509CertificateGenerator.create({
    subject: [{ CN: [commonName] }],
    issuer: new x509.X509Certificate(ca.toString()).subjectName,
    notBefore: new Date(Date.now() - 3_600_000),
    // Long enough to wait for a person's approval.
    notAfter: new Date(Date.now() + 7 * 86_400_000),
    publicKey: (await webKeys(newKey())).publicKey,
    signingKey: (await webKeys(caKey)).privateKey,
    signingAlgorithm: algorithmOf(caKey),
  });
  return `${proof.toString("pem")}\n`;
}

/** The certificates of a certs-only PKCS#7 bundle in base64. */
export async function parseBundle(base64: string): Promise<X509Certificate[]> {
  const x509 = await loadX509();
  const bundle = new x509.X509Certificates(new Uint8Array(Buffer.from(base64, "base64")));
  return Array.from(bundle, ({ rawData }) => new X509Certificate(Buffer.from(rawData)));
}
