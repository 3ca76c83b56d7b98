import { z } from "zod";
import { Failure, toFailure } from "../../../errors.js";
import { toPem } from "../api/certificates.js";
import { Cluster } from "../api/cluster.js";
import { CLIENT_API } from "../api/controller.js";
import { HOST_TIMEOUT_MS } from "./enroll.js";
import { createIdentityFile, readOwnCertificate } from "./new-identity-file.js";
import { parseBundle } from "./signing.js";

export interface ExternalIdOptions {
  out: string;
  cert: string;
  key: string;
  controllers: readonly string[];
  /** PEM text. With neither this nor a fingerprint, Node's public roots are trusted. */
  ca?: string;
  fingerprint?: string;
}

const currentIdentity = z.object({ data: z.object({ name: z.string() }) });

/** Writes the identity file of a host that has no enrollment, once its certificate has logged in by its external id. */
export async function writeExternalIdentity(
  options: ExternalIdOptions,
): Promise<{ identity: string; file: string; expiresAt: string }> {
  const { out, controllers, ca, fingerprint } = options;
  const { tls, credentials } = await readOwnCertificate(options);
  const cluster = new Cluster(controllers, {
    base: CLIENT_API,
    login: "auto",
    tls: { ...tls, ca },
    fingerprint,
    timeoutMs: HOST_TIMEOUT_MS,
    credential: () => Promise.resolve({ method: "cert" }),
  });
  const { identity, bundle } = await cluster
    .send({ writes: false }, async (controller) => ({
      identity: (await controller.json(currentIdentity, { path: `${CLIENT_API}/current-identity` })).data.name,
      // Routers may have certificates from other CAs than the controller's, so the file needs the whole bundle.
      bundle: await controller.request({
        path: "/.well-known/est/cacerts",
        headers: { accept: "application/pkcs7-mime" },
      }),
    }))
    .catch((error: unknown) => {
      const { code, message, details } = toFailure(error);
      if (/CERT|SIGNATURE/.test(String(details.errno))) {
        throw new Failure(
          code,
          message,
          "Give --ca or --fingerprint, and use a name that is in the controller's certificate.",
        );
      }
      if (details.status !== 401) throw error;
      const hint =
        "Check that its CA is verified and has an externalIdClaim, and that an enabled identity has the certificate's claim as its external id.";
      throw new Failure(code, message, hint);
    });
  const expiresAt = await createIdentityFile(out, async () => ({
    ...credentials,
    controllers,
    ca: toPem(await parseBundle(bundle.text)),
  }));
  return { identity, file: out, expiresAt };
}
