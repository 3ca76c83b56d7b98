import type { X509Certificate } from "node:crypto";
import { get } from "node:https";
import { TLSSocket } from "node:tls";
import { Failure, messageOf } from "../../../errors.js";
import type { HttpClientOptions } from "../../../http/client.js";
import { parseBundle } from "../enrollment/signing.js";
import { sha256Of, toPem } from "./certificates.js";

export type Tls = NonNullable<HttpClientOptions["tls"]>;

/** Ziti trusts any CA that it is given. Node by itself trusts only a chain that ends in a root. */
export function trustingIntermediates(tls: Tls): Tls & { allowPartialTrustChain: boolean } {
  return { ...tls, allowPartialTrustChain: tls.ca !== undefined };
}

export interface UntrustedCertificates {
  /** The certificate whose key the other side proved to hold. */
  server: X509Certificate;
  authorities: X509Certificate[];
}

const BUNDLE_BYTES = 4 * 1024 * 1024;

function download(url: string, timeoutMs: number): Promise<{ server?: X509Certificate; body: string }> {
  return new Promise((resolve, reject) => {
    const options = { agent: false, rejectUnauthorized: false, signal: AbortSignal.timeout(timeoutMs) };
    get(url, { ...options, headers: { accept: "application/pkcs7-mime" } }, (response) => {
      const server = response.socket instanceof TLSSocket ? response.socket.getPeerX509Certificate() : undefined;
      let body = "";
      response.setEncoding("latin1").on("error", reject);
      response.on("data", (chunk: string) => {
        body += chunk;
        if (body.length > BUNDLE_BYTES) response.destroy(new Error("its CA bundle is too large"));
      });
      response.on("end", () => resolve({ server, body }));
    }).on("error", reject);
  });
}

/**
 * Asks a controller for its CAs before it is trusted. Nothing secret is sent, and nothing of the answer may be
 * trusted until the caller has tied it to a fingerprint or a token's signature.
 */
export async function fetchUntrustedCertificates(
  origin: string,
  base: string,
  timeoutMs: number,
): Promise<UntrustedCertificates> {
  // The controller serves the bundle at its root, and the API's document puts it below the base path.
  for (const prefix of ["", base]) {
    const url = `${origin}${prefix}/.well-known/est/cacerts`;
    const { server, body } = await download(url, timeoutMs).catch((error: unknown) => {
      throw new Failure("unavailable", `Cannot reach the Ziti controller at ${origin}: ${messageOf(error)}.`);
    });
    const authorities = await parseBundle(body).catch(() => []);
    if (server && authorities.length > 0) return { server, authorities };
  }
  throw new Failure("unavailable", `${origin} serves no CA bundle.`, "Check that it is a Ziti controller's address.");
}

function withDescendants(root: X509Certificate, others: readonly X509Certificate[]): X509Certificate[] {
  const family = new Set([root]);
  for (const parent of family) {
    for (const other of others) if (other.ca && other.verify(parent.publicKey)) family.add(other);
  }
  return [...family];
}

/** TLS settings that trust only the CA, or the server certificate, with this SHA-256 fingerprint. */
export async function pinnedTls(origin: string, base: string, fingerprint: string, timeoutMs: number): Promise<Tls> {
  const { server, authorities } = await fetchUntrustedCertificates(origin, base, timeoutMs);
  const pinned = authorities.find((ca) => sha256Of(ca) === fingerprint);
  if (pinned) return { ca: toPem(withDescendants(pinned, authorities)) };
  if (sha256Of(server) === fingerprint) {
    return {
      ca: toPem(authorities),
      checkServerIdentity: (_host, { fingerprint256 }) =>
        fingerprint256 === server.fingerprint256 ? undefined : new Error("its certificate is not the pinned one"),
    };
  }
  throw new Failure(
    "unavailable",
    `Neither a CA of ${origin} nor its own certificate has the fingerprint in ziti.fingerprint; no credential was sent.`,
    'Compare it with "openssl x509 -noout -fingerprint -sha256" of the root CA on the controller\'s host.',
  );
}
