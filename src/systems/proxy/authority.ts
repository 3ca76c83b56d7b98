import { generateKeyPairSync, type KeyObject } from "node:crypto";
import { randomHex } from "../../formats/digest.js";
import * as x509 from "../../formats/x509.js";
import { writeAtomic } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { withLock } from "../../instance/lock.js";
import { type Authority, authorityPaths, readAuthority } from "./authority-files.js";
import { LOCAL_ENDINGS } from "./service.js";

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const DAY_MS = 86_400_000;
const AUTHORITY_DAYS = 3650;
const LEAF_DAYS = 30;
const RENEW_AFTER_DAYS = 20;

/** One DER value of under 128 bytes. */
function der(tag: number, ...content: Uint8Array[]): Uint8Array<ArrayBuffer> {
  const body = Buffer.concat(content);
  return Uint8Array.from([tag, body.length, ...body]);
}

/** RFC 5280, 4.2.1.10, which the library has no class for: the local endings are permitted, and no IP address. */
function nameConstraints(): x509.Extension {
  const names = LOCAL_ENDINGS.map((ending) => der(0x30, der(0x82, Buffer.from(ending.slice(1)))));
  const everyAddress = [8, 32].map((bytes) => der(0x30, der(0x87, Buffer.alloc(bytes))));
  return new x509.Extension("2.5.29.30", true, der(0x30, der(0xa0, ...names), der(0xa1, ...everyAddress)));
}

function validFor(days: number): { notBefore: Date; notAfter: Date } {
  // A client's clock may be behind.
  return { notBefore: new Date(Date.now() - DAY_MS), notAfter: new Date(Date.now() + days * DAY_MS) };
}

function signingKey(key: KeyObject): Promise<CryptoKey> {
  const bytes = Uint8Array.from(key.export({ type: "pkcs8", format: "der" }));
  return crypto.subtle.importKey("pkcs8", bytes, ALGORITHM, false, ["sign"]);
}

function newKeys(): { publicKey: x509.PublicKey; privateKey: KeyObject; pem: string } {
  const { publicKey, privateKey } = generateKeyPairSync("ec", { namedCurve: ALGORITHM.namedCurve });
  return {
    publicKey: new x509.PublicKey(Uint8Array.from(publicKey.export({ type: "spki", format: "der" }))),
    privateKey,
    pem: privateKey.export({ type: "pkcs8", format: "pem" }).toString(),
  };
}

async function createAuthority(instance: Instance): Promise<void> {
  const { publicKey, privateKey, pem } = newKeys();
  const name = `CN=netwright local CA ${randomHex(4)}`;
  const certificate = await x509.X509CertificateGenerator.create({
    subject: name,
    issuer: name,
    ...validFor(AUTHORITY_DAYS),
    publicKey,
    signingKey: await signingKey(privateKey),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(true, 0, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      await x509.SubjectKeyIdentifierExtension.create(publicKey),
      nameConstraints(),
    ],
  });
  const paths = authorityPaths(instance);
  // The certificate goes last: without it, the CA counts as not made.
  await writeAtomic(paths.key, pem);
  await writeAtomic(paths.certificate, `${certificate.toString("pem")}\n`, 0o644);
}

/** The instance's CA, made on first use. */
export async function ensureAuthority(instance: Instance): Promise<Authority> {
  const existing = await readAuthority(instance);
  if (existing) return existing;
  await withLock(instance.path("state", "ca.lock"), async () => {
    if (!(await readAuthority(instance))) await createAuthority(instance);
  });
  return ensureAuthority(instance);
}

/** A server certificate and its key, in PEM. */
export interface Leaf {
  cert: string;
  key: string;
  renewAt: number;
}

export async function issueLeaf(authority: Authority, names: readonly string[]): Promise<Leaf> {
  const issuer = new x509.X509Certificate(authority.certificate.toString());
  const { publicKey, pem } = newKeys();
  const certificate = await x509.X509CertificateGenerator.create({
    subject: "O=netwright gateway",
    issuer: issuer.subjectName,
    ...validFor(LEAF_DAYS),
    publicKey,
    signingKey: await signingKey(authority.key),
    signingAlgorithm: ALGORITHM,
    extensions: [
      new x509.BasicConstraintsExtension(false, undefined, true),
      new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
      new x509.ExtendedKeyUsageExtension([x509.ExtendedKeyUsage.serverAuth]),
      new x509.SubjectAlternativeNameExtension(names.map((value) => ({ type: "dns" as const, value }))),
      await x509.AuthorityKeyIdentifierExtension.create(issuer.publicKey),
    ],
  });
  return { cert: certificate.toString("pem"), key: pem, renewAt: Date.now() + RENEW_AFTER_DAYS * DAY_MS };
}
