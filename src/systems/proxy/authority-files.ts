import { createPrivateKey, type KeyObject, X509Certificate } from "node:crypto";
import { Failure } from "../../errors.js";
import { readText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";

export interface Authority {
  certificate: X509Certificate;
  key: KeyObject;
}

/** Outside `secrets/`, so that no `file:` argument of a tool can name the key. */
export function authorityPaths(instance: Instance): { certificate: string; key: string } {
  return { certificate: instance.path("ca", "root.pem"), key: instance.path("ca", "root-key.pem") };
}

export function howToReplaceAuthority(instance: Instance): string {
  return `Run "netwright ca untrust", delete ${instance.path("ca")}, restart the gateway and run "netwright ca trust".`;
}

async function readPem<T>(instance: Instance, path: string, parse: (text: string) => T): Promise<T | undefined> {
  const file = await readText(path);
  try {
    return file && parse(file.text);
  } catch {
    throw new Failure("unavailable", `${path} is not in PEM form.`, howToReplaceAuthority(instance));
  }
}

export function readAuthorityCertificate(instance: Instance): Promise<X509Certificate | undefined> {
  return readPem(instance, authorityPaths(instance).certificate, (text) => new X509Certificate(text));
}

/** Undefined until one has been made. Throws when it cannot sign certificates that a client would accept. */
export async function readAuthority(instance: Instance): Promise<Authority | undefined> {
  const paths = authorityPaths(instance);
  const certificate = await readAuthorityCertificate(instance);
  if (!certificate) return undefined;
  const key = await readPem(instance, paths.key, createPrivateKey);
  const unusable = (reason: string): Failure => new Failure("unavailable", reason, howToReplaceAuthority(instance));
  if (!key) throw unusable(`${paths.key} is missing.`);
  if (!certificate.checkPrivateKey(key)) throw unusable(`${paths.key} is not the key of ${paths.certificate}.`);
  if (key.asymmetricKeyDetails?.namedCurve !== "prime256v1") throw unusable(`${paths.key} is not a P-256 key.`);
  if (Date.parse(certificate.validTo) < Date.now()) throw unusable(`The local CA expired on ${certificate.validTo}.`);
  return { certificate, key };
}
