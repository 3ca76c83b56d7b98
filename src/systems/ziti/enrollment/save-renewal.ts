import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { basename } from "node:path";
import { jsonFormat } from "../../../formats/json/index.js";
import { type FileEdit, repairInterruptedSaves, RESCUE_FOLDER, saveEdits } from "../../../host/managed-file.js";
import { type Instance, openInstance } from "../../../instance/instance.js";
import { parseCertificates, toPem } from "../api/certificates.js";
import type { IdentityParts } from "./identity-file.js";

export interface RenewedIdentity {
  key: string;
  cert: string;
  ca?: string | null;
}

/** The host may have no instance, so the copies that make a save safe are kept in a folder beside the identity file. */
async function withSaveFolder(path: string, work: (folder: Instance) => Promise<unknown>): Promise<void> {
  const folder = await openInstance(`${path}.saving`, {}, []);
  await work(folder);
  if (!existsSync(folder.path(RESCUE_FOLDER))) await rm(folder.dir, { recursive: true, force: true });
}

/** Puts back the earlier content of any file that a killed renewal left half written. */
export function repairIdentityFiles(path: string): Promise<void> {
  return withSaveFolder(path, async (folder) => {
    const [failure] = await repairInterruptedSaves(folder);
    if (failure) throw failure;
  });
}

/** Each value goes where the old one was. A CA file may be shared with other identities, and is left alone. */
function editsFor(identity: IdentityParts, { key, cert, ca }: RenewedIdentity): FileEdit[] {
  const edits: FileEdit[] = [];
  let { text } = identity;
  const setInline = (field: string, pem: string): void => {
    text = jsonFormat.set(text, basename(identity.path), ["id", field], `pem:${pem}`);
  };
  const [keyFile, certFile] = [identity.key.file, identity.cert.file];
  const inOneFile = keyFile !== undefined && keyFile.path === certFile?.path;
  if (!keyFile) setInline("key", key);
  else if (!inOneFile) edits.push({ file: keyFile, text: key });
  if (!certFile) setInline("cert", cert);
  else edits.push({ file: certFile, text: inOneFile ? key + cert : cert });
  if (identity.ca && !identity.ca.file && ca) {
    setInline("ca", toPem(parseCertificates(identity.ca.pem + ca, "the CA bundle")));
  }
  return text === identity.text ? edits : [...edits, { file: identity, text }];
}

export function saveRenewal(identity: IdentityParts, renewed: RenewedIdentity): Promise<void> {
  return withSaveFolder(identity.path, (folder) => saveEdits(folder, editsFor(identity, renewed)));
}
