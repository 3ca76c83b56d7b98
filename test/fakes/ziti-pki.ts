import "reflect-metadata";
import { KeyObject, randomBytes, sign } from "node:crypto";
import * as x509 from "@peculiar/x509";

const DAY = 86_400_000;
const EC = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
const RSA = { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256", modulusLength: 2048, publicExponent: Uint8Array.of(1, 0, 1) };

export interface CertificateOptions {
  ca?: boolean;
  rsa?: boolean;
  /** From now, in days. */
  validity?: [number, number];
  names?: { type: "dns" | "ip" | "url"; value: string }[];
}

/** A certificate with its key. */
export class Holder {
  certificate: x509.X509Certificate;
  keys: CryptoKeyPair;

  constructor(certificate, keys) {
    this.certificate = certificate;
    this.keys = keys;
  }

  /** Self-signed, unless there is an issuer. */
  static async create(commonName: string, options: CertificateOptions = {}, issuer?: Holder) {
    const keys = await crypto.subtle.generateKey(options.rsa ? RSA : EC, true, ["sign", "verify"]);
    const signer = issuer ?? new Holder({ subjectName: [{ CN: [commonName] }] }, keys);
    return new Holder(await signer.certify(commonName, keys.publicKey, options), keys);
  }

  get cert() {
    return `${this.certificate.toString("pem")}\n`;
  }

  get key() {
    return KeyObject.from(this.keys.privateKey).export({ type: "pkcs8", format: "pem" }).toString();
  }

  issue(commonName: string, options?: CertificateOptions) {
    return Holder.create(commonName, options, this);
  }

  certify(commonName: string, publicKey, { ca = false, validity = [-1, 365], names }: CertificateOptions = {}) {
    return x509.X509CertificateGenerator.create({
      serialNumber: `01${randomBytes(8).toString("hex")}`,
      subject: [{ CN: [commonName] }],
      issuer: this.certificate.subjectName,
      notBefore: new Date(Date.now() + validity[0] * DAY),
      notAfter: new Date(Date.now() + validity[1] * DAY),
      publicKey,
      signingKey: this.keys.privateKey,
      signingAlgorithm: this.keys.privateKey.algorithm.name === "ECDSA" ? EC : RSA,
      extensions: [
        new x509.BasicConstraintsExtension(ca, undefined, true),
        ...(names ? [new x509.SubjectAlternativeNameExtension(names)] : []),
      ],
    });
  }

  /** The PEM certificate for a request; undefined when the request is not validly signed. */
  async signRequest(pem: string, options?: CertificateOptions) {
    if (!pem.includes("BEGIN CERTIFICATE REQUEST")) return undefined;
    const request = new x509.Pkcs10CertificateRequest(pem);
    if (!(await request.verify())) return undefined;
    const certificate = await this.certify(request.subjectName.getField("CN")[0], request.publicKey, options);
    return `${certificate.toString("pem")}\n`;
  }

  signJwt(claims: object) {
    const key = KeyObject.from(this.keys.privateKey);
    const header = { alg: key.asymmetricKeyType === "ec" ? "ES256" : "RS256", typ: "JWT" };
    const signed = [header, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
    return `${signed}.${sign("sha256", Buffer.from(signed), { key, dsaEncoding: "ieee-p1363" }).toString("base64url")}`;
  }
}

/** A network's PKI, shaped like the quickstart's: a root, a signing CA under it, and a server certificate. */
export async function newZitiPki({ rsa = false } = {}) {
  const root = await Holder.create("root", { ca: true, validity: [-400, 3650] });
  const signer = await root.issue("signer", { ca: true, validity: [-400, 3650] });
  const names = [
    { type: "ip", value: "127.0.0.1" },
    { type: "dns", value: "localhost" },
  ];
  const server = await signer.issue("ctrl", { names, rsa });
  const bundle = new x509.X509Certificates([root.certificate, signer.certificate]).export("base64");
  return { root, signer, server, bundle: bundle.replace(/.{64}/g, "$&\n") };
}
