import { z } from "zod";
import type { HttpResponse } from "../../../http/client.js";
import { MASK } from "../../../secrets/scrub.js";

export function maskJwts(text: string): string {
  return text.replace(/(?<![\w-])eyJ[\w-]+\.[\w-]+\.[\w-]*/g, MASK);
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
  try {
    const { code, message, causeMessage, cause } = errorReply.parse(JSON.parse(text));
    const reason = cause?.reason ? [cause.field, cause.reason].filter(Boolean).join(": ") : cause?.message;
    return maskJwts([code, message, reason ?? causeMessage].filter(Boolean).join(": ") || text);
  } catch {
    return maskJwts(text);
  }
}
