import { access, constants, rm } from "node:fs/promises";
import { basename } from "node:path";
import { z } from "zod";
import { Failure, toFailure } from "../../../errors.js";
import { jsonFormat } from "../../../formats/json/index.js";
import { parseJson } from "../../../formats/json/parse.js";
import { validateDocument } from "../../../formats/validation.js";
import { apiPath } from "../../../http/api-path.js";
import { readText, writeAtomic, writeText } from "../../../instance/files.js";
import { withLock } from "../../../instance/lock.js";
import { expiryOf, isNearExpiry, parseCertificates, toPem } from "../api/certificates.js";
import { Cluster } from "../api/cluster.js";
import { CLIENT_API } from "../api/controller.js";
import { HOST_TIMEOUT_MS } from "./enroll.js";
import { type IdentityFile, readIdentityFile, readIdentityParts } from "./identity-file.js";
import { newKeyAndRequest } from "./signing.js";

/** Kept beside the identity file from just before the controller changes over until the file has. */
const successor = z.object({ version: z.literal(1), key: z.string(), cert: z.string(), ca: z.string().nullish() });
type Successor = z.output<typeof successor>;

type Parts = Omit<IdentityFile, "certificate">;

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

function clusterFor({ controllers, ca }: Parts, { cert, key }: { cert: string; key: string }): Cluster {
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

/** Each value goes where the old one was. A CA file may serve others too, and is left alone. */
async function install(file: Parts, next: Successor): Promise<void> {
  let { text } = file;
  const inline = (field: string, pem: string): void => {
    text = jsonFormat.set(text, basename(file.path), ["id", field], `pem:${pem}`);
  };
  const together = file.key.path !== undefined && file.key.path === file.cert.path;
  if (!file.key.path) inline("key", next.key);
  else if (!together) await writeAtomic(file.key.path, next.key);
  if (!file.cert.path) inline("cert", next.cert);
  else await writeAtomic(file.cert.path, together ? next.key + next.cert : next.cert);
  if (file.ca && !file.ca.path && next.ca)
    inline("ca", toPem(parseCertificates(file.ca.pem + next.ca, "the CA bundle")));
  // Also when its text is the same: running processes notice a renewal by this file.
  await writeText(file.path, text, file.encoding);
}

/** Ends a renewal that was cut short: whichever certificate the controller now accepts is the identity. */
async function settle(path: string, successorPath: string): Promise<boolean> {
  const saved = await readText(successorPath);
  if (!saved) return false;
  const next = validateDocument(successor, parseJson(saved.text, successorPath), successorPath);
  const file = await readIdentityParts(path);
  const accepts = (pair: { cert: string; key: string }): Promise<unknown> => certAuthenticator(clusterFor(file, pair));
  try {
    await accepts(next);
  } catch (error) {
    if (toFailure(error).details.status !== 401) throw error;
    // A disabled identity is refused too. The new key is given up only once the old one is known to work.
    await accepts({ cert: file.cert.pem, key: file.key.pem });
    await rm(successorPath);
    return false;
  }
  await install(file, next);
  await rm(successorPath);
  return true;
}

async function extend(file: IdentityFile, cluster: Cluster, id: string, successorPath: string): Promise<void> {
  for (const path of [file.path, file.key.path, file.cert.path]) if (path) await access(path, constants.W_OK);
  const commonName = /^CN=(.*)$/m.exec(file.certificate.subject)?.[1] ?? id;
  const { key, request } = await newKeyAndRequest(commonName);
  const path = AUTHENTICATORS + apiPath`/${id}`;
  const { data } = await cluster.send({ writes: true }, (controller) =>
    controller.json(extension, { method: "POST", path: `${path}/extend`, json: { clientCertCsr: request } }),
  );
  const cert = toPem(parseCertificates(data.clientCert, "the controller's answer"));
  const next = { version: 1 as const, key, cert, ca: data.ca };
  await writeAtomic(successorPath, JSON.stringify(next));
  try {
    // From here on the old certificate is refused.
    await cluster.send({ writes: true }, (controller) =>
      controller.request({ method: "POST", path: `${path}/extend-verify`, json: { clientCert: cert } }),
    );
    await install(file, next);
  } catch (error) {
    const { code, message } = toFailure(error);
    throw new Failure(code, message, `Run the command again to finish; ${successorPath} holds the new key until then.`);
  }
  await rm(successorPath);
}

async function renewOnce(path: string, force: boolean): Promise<boolean> {
  const successorPath = `${path}.renewing`;
  if (await settle(path, successorPath)) return true;
  const file = await readIdentityFile(path);
  const cluster = clusterFor(file, { cert: file.cert.pem, key: file.key.pem });
  const authenticator = await certAuthenticator(cluster);
  if (!force && !isNearExpiry(file.certificate) && !authenticator?.isExtendRequested) return false;
  if (!authenticator || authenticator.isIssuedByNetwork === false) {
    const hint = "Renew it at the CA that issued it.";
    throw new Failure("invalid_input", `The certificate of ${path} was not issued by the Ziti network.`, hint);
  }
  await extend(file, cluster, authenticator.id, successorPath);
  return true;
}

/** Extends an identity's certificate, with a new key, when it is near expiry or an admin has asked for that. */
export async function renew(path: string, { force = false } = {}): Promise<Renewal> {
  // Before the lock, which would make the folder of a mistyped path.
  await readIdentityParts(path);
  return withLock(`${path}.lock`, async () => {
    const renewed = await renewOnce(path, force);
    return { file: path, renewed, expiresAt: expiryOf((await readIdentityFile(path)).certificate) };
  });
}
