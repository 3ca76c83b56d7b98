import { z } from "zod";
import type { HttpResponse } from "../../../http/client.js";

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
  try {
    const reply = problemReply.parse(JSON.parse(text));
    const causes = (reply.errors ?? []).map(({ message }) => message);
    const parts = [reply.message, reply.detail, ...causes, ...findingsIn(reply, "errors")];
    return [...new Set(parts.filter(Boolean))].join("; ") || undefined;
  } catch {
    return undefined;
  }
}
