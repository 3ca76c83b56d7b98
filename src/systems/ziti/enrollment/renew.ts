import { existsSync } from "node:fs";
import { rm } from "node:fs/promises";
import { z } from "zod";
import { Failure, toFailure } from "../../../errors.js";
import { parseJson } from "../../../formats/json/parse.js";
import { validateDocument } from "../../../formats/validation.js";
import { whyUnwritable } from "../../../host/managed-file.js";
import { apiPath } from "../../../http/api-path.js";
import { readText, writeAtomic } from "../../../instance/files.js";
import { withLock } from "../../../instance/lock.js";
import { commonNameOf, expiryOf, isNearExpiry, parseCertificates, toPem } from "../api/certificates.js";
import { Cluster } from "../api/cluster.js";
import { CLIENT_API } from "../api/controller.js";
import { notIssuedByNetwork } from "../api/error.js";
import { HOST_TIMEOUT_MS } from "./enroll.js";
import { type IdentityFile, type IdentityParts, readIdentityFile, readIdentityParts } from "./identity-file.js";
import { repairIdentityFiles, saveRenewal } from "./save-renewal.js";
import { newKeyAndRequest } from "./signing.js";

/** The new key and certificate, kept in FILE.renewing from before the controller switches to them until they are saved. */
const pendingRenewal = z.object({ version: z.literal(1), key: z.string(), cert: z.string(), ca: z.string().nullish() });

const AUTHENTICATORS = `${CLIENT_API}/current-identity/authenticators`;
const authenticators = z.object({
  data: z.array(
    z.object({
      id: z.string(),
      method: z.string(),
      isIssuedByNetwork: z.boolean().optional(),
      isExtendRequested: z.boolean().optional(),
    }),
  ),
});
const extension = z.object({ data: z.object({ clientCert: z.string(), ca: z.string().nullish() }) });

export interface Renewal {
  file: string;
  renewed: boolean;
  expiresAt: string;
}

function clusterFor({ controllers, ca }: IdentityParts, { cert, key }: { cert: string; key: string }): Cluster {
  return new Cluster(controllers, {
    base: CLIENT_API,
    login: "auto",
    tls: { ca: ca?.pem, cert, key },
    timeoutMs: HOST_TIMEOUT_MS,
    credential: () => Promise.resolve({ method: "cert" }),
  });
}

async function certAuthenticator(
  cluster: Cluster,
): Promise<z.output<typeof authenticators>["data"][number] | undefined> {
  const { data } = await cluster.send({ writes: false }, (controller) =>
    controller.json(authenticators, { path: AUTHENTICATORS }),
  );
  return data.find(({ method }) => method === "cert");
}

/** Finishes an interrupted renewal, with whichever certificate the controller now accepts. */
async function finishInterruptedRenewal(path: string, pendingPath: string): Promise<boolean> {
  const saved = await readText(pendingPath);
  if (!saved) return false;
  const next = validateDocument(pendingRenewal, parseJson(saved.text, pendingPath), pendingPath);
  const file = await readIdentityParts(path);
  const accepts = (pair: { cert: string; key: string }): Promise<unknown> => certAuthenticator(clusterFor(file, pair));
  try {
    await accepts(next);
  } catch (error) {
    if (toFailure(error).details.status !== 401) throw error;
    // A disabled identity is refused too. The new key is given up only once the old one is known to work.
    await accepts({ cert: file.cert.pem, key: file.key.pem });
    await rm(pendingPath);
    return false;
  }
  await saveRenewal(file, next);
  await rm(pendingPath);
  return true;
}

async function extend(file: IdentityFile, cluster: Cluster, id: string, pendingPath: string): Promise<void> {
  for (const { path } of [file, file.key.file ?? file, file.cert.file ?? file]) {
    const failure = await whyUnwritable(path);
    if (failure) throw failure;
  }
  const commonName = commonNameOf(file.certificate) ?? id;
  const { key, request } = await newKeyAndRequest(commonName);
  const path = AUTHENTICATORS + apiPath`/${id}`;
  const { data } = await cluster
    .send({ writes: true }, (controller) =>
      controller.json(extension, { method: "POST", path: `${path}/extend`, json: { clientCertCsr: request } }),
    )
    .catch((error: unknown) => {
      // The controller leaves out "isIssuedByNetwork" when it is false, and an old one never sends it. Only this tells.
      throw toFailure(error).details.status === 409 ? notIssuedByNetwork(file.path) : error;
    });
  const cert = toPem(parseCertificates(data.clientCert, "the controller's answer"));
  const next = { version: 1 as const, key, cert, ca: data.ca };
  await writeAtomic(pendingPath, JSON.stringify(next));
  try {
    // From here on the old certificate is refused.
    await cluster.send({ writes: true }, (controller) =>
      controller.request({ method: "POST", path: `${path}/extend-verify`, json: { clientCert: cert } }),
    );
    await saveRenewal(file, next);
  } catch (error) {
    const { code, message } = toFailure(error);
    throw new Failure(code, message, `Run the command again to finish; ${pendingPath} holds the new key until then.`);
  }
  await rm(pendingPath);
}

async function renewOnce(path: string, force: boolean): Promise<boolean> {
  const pendingPath = `${path}.renewing`;
  await repairIdentityFiles(path);
  if (await finishInterruptedRenewal(path, pendingPath)) return true;
  const file = await readIdentityFile(path);
  const cluster = clusterFor(file, { cert: file.cert.pem, key: file.key.pem });
  const authenticator = await certAuthenticator(cluster);
  if (!force && !isNearExpiry(file.certificate) && !authenticator?.isExtendRequested) return false;
  if (!authenticator || authenticator.isIssuedByNetwork === false) throw notIssuedByNetwork(path);
  await extend(file, cluster, authenticator.id, pendingPath);
  return true;
}

/** Extends an identity's certificate, with a new key, when it is near expiry or an admin has asked for that. */
export async function renew(path: string, { force = false } = {}): Promise<Renewal> {
  // Before the lock, which would make the folder of a mistyped path.
  if (!existsSync(path)) throw new Failure("not_configured", `The identity file ${path} does not exist.`);
  return withLock(`${path}.lock`, async () => {
    const renewed = await renewOnce(path, force);
    return { file: path, renewed, expiresAt: expiryOf((await readIdentityFile(path)).certificate) };
  });
}
