import { rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { z } from "zod";
import { errnoOf, Failure } from "../../../errors.js";
import { HttpClient, type HttpRequest, type HttpResponse } from "../../../http/client.js";
import { writeAtomic } from "../../../instance/files.js";
import { keepOwner, makeFolder } from "../../../instance/owner.js";
import { expiryOf, parseCertificates, parsePrivateKey, toPem } from "../api/certificates.js";
import { CLIENT_API, CONTROLLER_NAME } from "../api/controller.js";
import { explainError } from "../api/error.js";
import { fetchUntrustedCertificates, type Tls } from "../api/trust.js";
import { readPemValue } from "./identity-file.js";
import { type EnrollmentJwt, isSignedBy } from "./jwt.js";
import { newKeyAndRequest } from "./signing.js";

export const HOST_TIMEOUT_MS = 30_000;

export interface EnrollOptions {
  /** The identity file to make. */
  out: string;
  /** The files of a certificate from a third-party CA. */
  cert?: string;
  key?: string;
  password?: string;
  /** For a CA whose name format holds `[requestedName]`. */
  name?: string;
}

export interface Enrolled {
  method: string;
  controller: string;
  file?: string;
  expiresAt?: string;
}

interface Credentials {
  key: string;
  cert: string;
  expiresAt: string;
}

function send(jwt: EnrollmentJwt, tls: Tls, content: Partial<HttpRequest>): Promise<HttpResponse> {
  const http = new HttpClient({
    name: CONTROLLER_NAME,
    baseUrl: jwt.origin,
    timeoutMs: HOST_TIMEOUT_MS,
    tls,
    headers: { accept: "application/json" },
    explain: explainError,
  });
  const query = { method: jwt.method, token: jwt.method === "ca" ? undefined : jwt.token };
  return http.request({ ...content, method: "POST", path: `${CLIENT_API}/enroll`, query }).catch((error: unknown) => {
    if (!(error instanceof Failure) || !error.message.includes("INVALID_ENROLLMENT_TOKEN")) throw error;
    throw new Failure(error.code, error.message, "A token works once, and not after it was refreshed or revoked.");
  });
}

const issued = z.object({ data: z.object({ cert: z.string() }) });

async function withNewKey(jwt: EnrollmentJwt, ca: string): Promise<Credentials> {
  const { key, request } = await newKeyAndRequest(jwt.subject);
  const { text } = await send(jwt, { ca }, { body: request, headers: { "content-type": "application/x-pem-file" } });
  // Older controllers answer with bare PEM.
  const cert = text.trimStart().startsWith("{") ? issued.parse(JSON.parse(text)).data.cert : text;
  const chain = parseCertificates(cert, "the controller's answer");
  return { key: `pem:${key}`, cert: `pem:${toPem(chain)}`, expiresAt: expiryOf(chain[0]) };
}

/** The identity file refers to the two files, so it follows when their issuer rotates them. */
async function withOwnCertificate(jwt: EnrollmentJwt, ca: string, options: EnrollOptions): Promise<Credentials> {
  const cert = await readPemValue(`file:${options.cert}`, ".", "--cert");
  const key = await readPemValue(`file:${options.key}`, ".", "--key");
  const chain = parseCertificates(cert.pem, "--cert");
  if (!chain[0].checkPrivateKey(parsePrivateKey(key.pem, "--key"))) {
    throw new Failure("invalid_input", "--key is not the key of --cert.");
  }
  const content =
    jwt.method === "ca" ? { json: { name: options.name } } : { headers: { "content-type": "text/plain" } };
  await send(jwt, { ca, cert: toPem(chain), key: key.pem }, content);
  return { key: `file://${key.file?.path}`, cert: `file://${cert.file?.path}`, expiresAt: expiryOf(chain[0]) };
}

const NEEDS = new Map<string, (keyof EnrollOptions)[]>([
  ["ott", []],
  ["ottca", ["cert", "key"]],
  ["ca", ["cert", "key"]],
  ["updb", ["password"]],
]);

function checkOptions({ method }: EnrollmentJwt, options: EnrollOptions): void {
  const needs = NEEDS.get(method);
  if (!needs) {
    const hint = method === "erott" ? 'A router enrolls itself: "ziti router enroll CONFIG --jwt FILE".' : undefined;
    throw new Failure("invalid_input", `netwright cannot enroll with a token whose method is "${method}".`, hint);
  }
  for (const flag of ["cert", "key", "password"] as const) {
    if (needs.includes(flag) === (options[flag] !== undefined)) continue;
    throw new Failure(
      "invalid_input",
      `A token whose method is "${method}" ${needs.includes(flag) ? "needs" : "takes no"} --${flag}.`,
    );
  }
}

/** A token works once, so the file is created before the token is sent. */
async function createEmptyFile(path: string): Promise<void> {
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
}

/** Enrolls this host. The private key is made here and never leaves. */
export async function enroll(jwt: EnrollmentJwt, options: EnrollOptions): Promise<Enrolled> {
  checkOptions(jwt, options);
  const { server, authorities } = await fetchUntrustedCertificates(jwt.origin, CLIENT_API, HOST_TIMEOUT_MS);
  if (!(await isSignedBy(jwt, server))) {
    throw new Failure(
      "denied",
      `The token was not signed by the server at ${jwt.origin}, so it was not sent there.`,
      "Either the token is damaged, a proxy in between terminates TLS, or the controller has a new key. Ask for a new token.",
    );
  }
  const ca = toPem(authorities);
  const enrolled = { method: jwt.method, controller: jwt.origin };
  if (jwt.method === "updb") {
    await send(jwt, { ca }, { json: { password: options.password } });
    return enrolled;
  }
  await createEmptyFile(options.out);
  const certifying = jwt.method === "ott" ? withNewKey(jwt, ca) : withOwnCertificate(jwt, ca, options);
  const { key, cert, expiresAt } = await certifying.catch(async (error: unknown) => {
    await rm(options.out, { force: true });
    throw error;
  });
  const ztAPI = jwt.origin + CLIENT_API;
  await writeAtomic(
    options.out,
    `${JSON.stringify({ ztAPI, ztAPIs: [ztAPI], id: { key, cert, ca: `pem:${ca}` } }, null, 2)}\n`,
  );
  return { ...enrolled, file: options.out, expiresAt };
}
