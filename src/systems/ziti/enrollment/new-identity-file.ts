import { rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { errnoOf, Failure } from "../../../errors.js";
import { writeAtomic } from "../../../instance/files.js";
import { keepOwner, makeFolder } from "../../../instance/owner.js";
import { expiryOf, parseCertificates, parsePrivateKey, toPem } from "../api/certificates.js";
import { CLIENT_API } from "../api/controller.js";
import { readPemValue } from "./identity-file.js";

/** A key and a certificate, written as an identity file holds them. */
export interface Credentials {
  key: string;
  cert: string;
  expiresAt: string;
}

/** Reads --cert and --key. The identity file refers to the two files, so it follows when their issuer rotates them. */
export async function readOwnCertificate(files: {
  cert?: string;
  key?: string;
}): Promise<{ tls: { cert: string; key: string }; credentials: Credentials }> {
  const cert = await readPemValue(`file:${files.cert}`, ".", "--cert");
  const key = await readPemValue(`file:${files.key}`, ".", "--key");
  const chain = parseCertificates(cert.pem, "--cert");
  if (!chain[0].checkPrivateKey(parsePrivateKey(key.pem, "--key"))) {
    throw new Failure("invalid_input", "--key is not the key of --cert.");
  }
  return {
    tls: { cert: toPem(chain), key: key.pem },
    credentials: { key: `file://${key.file?.path}`, cert: `file://${cert.file?.path}`, expiresAt: expiryOf(chain[0]) },
  };
}

/**
 * Writes a new identity file, and returns when its certificate expires. The file is created before `obtain` runs,
 * since that may spend a token which works only once.
 */
export async function createIdentityFile(
  path: string,
  obtain: () => Promise<Credentials & { controllers: readonly string[]; ca: string }>,
): Promise<string> {
  makeFolder(dirname(path));
  await writeFile(path, "", { flag: "wx", mode: 0o600 }).catch((error: unknown) => {
    if (errnoOf(error) !== "EEXIST") throw error;
    throw new Failure(
      "conflict",
      `${path} exists, and an identity file is never replaced.`,
      "Choose another with --out.",
    );
  });
  keepOwner(path);
  const { controllers, key, cert, ca, expiresAt } = await obtain().catch(async (error: unknown) => {
    await rm(path, { force: true });
    throw error;
  });
  const ztAPIs = controllers.map((origin) => origin + CLIENT_API);
  await writeAtomic(
    path,
    `${JSON.stringify({ ztAPI: ztAPIs[0], ztAPIs, id: { key, cert, ca: `pem:${ca}` } }, null, 2)}\n`,
  );
  return expiresAt;
}
