import type { X509Certificate } from "node:crypto";
import { basename, dirname, resolve } from "node:path";
import { z } from "zod";
import { Failure } from "../../../errors.js";
import { parseJson } from "../../../formats/json/parse.js";
import { validateDocument } from "../../../formats/validation.js";
import type { ManagedFile } from "../../../host/managed-file.js";
import { readText } from "../../../instance/files.js";
import { parseCertificates, parsePrivateKey, toPem } from "../api/certificates.js";
import { controllerOrigin } from "../settings.js";

const identityDocument = z.object({
  ztAPI: z.string().nullish(),
  ztAPIs: z.array(z.string()).nullish(),
  id: z.object({ key: z.string().min(1), cert: z.string().min(1), ca: z.string().nullish() }),
});

/** PEM text, with the file that holds it unless it is written inline. */
export interface PemValue {
  pem: string;
  file?: ManagedFile;
}

export interface IdentityFile extends ManagedFile {
  controllers: string[];
  key: PemValue;
  cert: PemValue;
  ca?: PemValue;
  certificate: X509Certificate;
}

export type IdentityParts = Omit<IdentityFile, "certificate">;

/** Whether a value names a key in hardware (`pkcs11://`, `parsec:`), and neither PEM text nor a file. */
export function isEngineValue(value: string): boolean {
  return /^(?!pem:|file:)[a-z][a-z\d]+:/.test(value);
}

/** Reads Ziti's `pem:TEXT`, `file://PATH`, `file:PATH` or a bare path. A relative path starts at `dir`. */
export async function readPemValue(value: string, dir: string, source: string): Promise<PemValue> {
  if (value.startsWith("pem:") || value.includes("-----BEGIN")) return { pem: value.replace(/^pem:/, "") };
  if (isEngineValue(value)) {
    throw new Failure("invalid_input", `${source} is in a key store that netwright cannot use.`, "Use a PEM key.");
  }
  const path = resolve(dir, value.replace(/^file:(\/\/)?/, ""));
  const file = await readText(path);
  if (!file) throw new Failure("not_configured", `${source} names ${path}, which does not exist.`);
  return { pem: file.text, file: { ...file, path } };
}

/** Reads the JSON file that enrollment leaves, and the files that it names. */
export async function readIdentityParts(path: string): Promise<IdentityParts> {
  const file = await readText(path);
  if (!file) throw new Failure("not_configured", `The identity file ${path} does not exist.`);
  const name = basename(path);
  const { ztAPI, ztAPIs, id } = validateDocument(identityDocument, parseJson(file.text, name), name);
  const read = (value: string, field: string): Promise<PemValue> =>
    readPemValue(value, dirname(path), `id.${field} of ${name}`);
  const readChain = async (value: string, field: string): Promise<PemValue> => {
    const found = await read(value, field);
    return { ...found, pem: toPem(parseCertificates(found.pem, `id.${field} of ${name}`)) };
  };
  const origins = [ztAPI, ...(ztAPIs ?? [])].flatMap((address) => (address && controllerOrigin(address)) || []);
  return {
    ...file,
    path,
    controllers: [...new Set(origins)],
    key: await read(id.key, "key"),
    cert: await readChain(id.cert, "cert"),
    ca: id.ca ? await readChain(id.ca, "ca") : undefined,
  };
}

/** An identity whose key belongs to its certificate. */
export async function readIdentityFile(path: string): Promise<IdentityFile> {
  const parts = await readIdentityParts(path);
  const name = basename(path);
  const [certificate] = parseCertificates(parts.cert.pem, name);
  if (!certificate.checkPrivateKey(parsePrivateKey(parts.key.pem, `id.key of ${name}`))) {
    throw new Failure("invalid_input", `In ${name}, id.key is not the key of id.cert.`);
  }
  return { ...parts, certificate };
}
