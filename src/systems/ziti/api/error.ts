import { z } from "zod";
import { Failure } from "../../../errors.js";
import { jsonIn } from "../../../formats/data.js";
import type { HttpResponse } from "../../../http/client.js";
import { MASK } from "../../../secrets/scrub.js";

export function maskJwts(text: string): string {
  return text.replace(/(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]*/g, MASK);
}

export const READ_ONLY_CLUSTER = {
  message: "The Ziti cluster is read-only, because its controllers run different versions.",
  fix: "Bring them all to the same version; ziti_status shows the version of each.",
};

/** An error after which the write may still show. It has the form of a lost reply, so the write path looks again later. */
export function outcomeInDoubt(message: string): Failure {
  return new Failure("upstream_error", message, undefined, { errno: undefined });
}

export function notIssuedByNetwork(owner: string): Failure {
  return new Failure(
    "invalid_input",
    `The controller cannot renew the certificate of ${owner}: by its records, it was not issued by the Ziti network.`,
    "Renew it at the CA that issued it. If it did come from this network, replace it with ziti_identity_reenroll.",
  );
}

const words = z.string().nullish().catch(undefined);
const apiError = z.object({
  code: words,
  message: words,
  causeMessage: words,
  cause: z.object({ field: words, reason: words, message: words }).nullish().catch(undefined),
});
// The OIDC login pages send the error without its envelope.
const errorReply = z.union([z.object({ error: apiError }).transform(({ error }) => error), apiError]);

/** The code and reason of an error reply. The real reason of a 400 is in `cause`. */
export function explainError({ text }: HttpResponse): string {
  const { code, message, causeMessage, cause } = errorReply.safeParse(jsonIn(text)).data ?? {};
  const reason = cause?.reason ? [cause.field, cause.reason].filter(Boolean).join(": ") : cause?.message;
  return maskJwts([code, message, reason ?? causeMessage].filter(Boolean).join(": ") || text);
}
