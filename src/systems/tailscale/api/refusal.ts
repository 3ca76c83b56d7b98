import { z } from "zod";
import { Failure } from "../../../errors.js";
import { jsonIn } from "../../../formats/data.js";
import { type HttpResponse, reasonGiven } from "../../../http/client.js";
import type { Login } from "./login.js";

const lines = z.array(z.string()).nullish();

/** Tailscale's errors and the verdicts of its policy check share this shape. */
export const verdictReply = z.object({
  message: z.string().nullish(),
  data: z.array(z.object({ user: z.string().nullish(), errors: lines, warnings: lines })).nullish(),
});

/** Headscale 0.30 answers in RFC 7807; earlier releases use `message`. */
const problemReply = verdictReply.extend({
  detail: z.string().nullish(),
  errors: z.array(z.object({ message: z.string() })).nullish(),
});

export function findingsIn({ data }: z.output<typeof verdictReply>, sort: "errors" | "warnings"): string[] {
  return (data ?? []).flatMap((entry) =>
    (entry[sort] ?? []).map((line) => (entry.user ? `${entry.user}: ${line}` : line)),
  );
}

export function explainRefusal({ text }: Pick<HttpResponse, "text">): string | undefined {
  const reply = problemReply.safeParse(jsonIn(text)).data ?? {};
  const causes = (reply.errors ?? []).map(({ message }) => message);
  const parts = [reply.message, reply.detail, ...causes, ...findingsIn(reply, "errors")];
  return [...new Set(parts.filter(Boolean))].join("; ") || undefined;
}

/** The server uses one message for a tag that is not defined, and for one that the credential may not assign. */
export function withTagHint(error: unknown, method: Login["method"]): unknown {
  if (!(error instanceof Failure) || !/tags.*invalid or not permitted/.test(reasonGiven(error))) return error;
  const defined = 'Each tag must be defined in the policy\'s "tagOwners".';
  const hint =
    method === "OAuth client"
      ? `An OAuth client must ask for all of its tags together, or for tags that one of its tags owns. To use one tag alone, add a tag of the client to that tag's owners. ${defined}`
      : defined;
  return new Failure(error.code, error.message, hint, error.details);
}
