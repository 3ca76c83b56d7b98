import { z } from "zod";
import { Failure } from "../../../errors.js";
import { HttpClient, type HttpRequest, type HttpResponse, reasonGiven } from "../../../http/client.js";
import { expiryOf, parseCertificates, toPem } from "../api/certificates.js";
import { CLIENT_API, CONTROLLER_NAME } from "../api/controller.js";
import { explainError } from "../api/error.js";
import { fetchUntrustedCertificates, type Tls, trustingIntermediates } from "../api/trust.js";
import { type EnrollmentJwt, isSignedBy } from "./jwt.js";
import { createIdentityFile, type Credentials, readOwnCertificate } from "./new-identity-file.js";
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

function send(jwt: EnrollmentJwt, tls: Tls, content: Partial<HttpRequest>): Promise<HttpResponse> {
  const http = new HttpClient({
    name: CONTROLLER_NAME,
    baseUrl: jwt.origin,
    timeoutMs: HOST_TIMEOUT_MS,
    tls: trustingIntermediates(tls),
    headers: { accept: "application/json" },
    explain: explainError,
  });
  const query = { method: jwt.method, token: jwt.method === "ca" ? undefined : jwt.token };
  return http.request({ ...content, method: "POST", path: `${CLIENT_API}/enroll`, query }).catch((error: unknown) => {
    if (!(error instanceof Failure) || !reasonGiven(error).includes("INVALID_ENROLLMENT_TOKEN")) throw error;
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

async function withOwnCertificate(jwt: EnrollmentJwt, ca: string, options: EnrollOptions): Promise<Credentials> {
  const { tls, credentials } = await readOwnCertificate(options);
  const content =
    jwt.method === "ca" ? { json: { name: options.name } } : { headers: { "content-type": "text/plain" } };
  await send(jwt, { ca, ...tls }, content);
  return credentials;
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
  const expiresAt = await createIdentityFile(options.out, async () => ({
    ...(await (jwt.method === "ott" ? withNewKey(jwt, ca) : withOwnCertificate(jwt, ca, options))),
    controllers: [jwt.origin],
    ca,
  }));
  return { ...enrolled, file: options.out, expiresAt };
}
