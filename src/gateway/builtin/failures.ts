import { errnoOf, messageOf } from "../../errors.js";
import { explain } from "../explanations.js";

// Says why a connection to a backend failed.

const UNREACHABLE: Record<string, string> = {
  ECONNREFUSED: "nothing is listening there",
  ENOTFOUND: "its name does not resolve",
  EAI_AGAIN: "its name could not be looked up",
  EHOSTUNREACH: "there is no route to that host",
  ENETUNREACH: "there is no route to that network",
};

const NOT_TLS = /wrong version number|packet length too long|record layer failure/;
const GRPC = /^application\/grpc(?!-web)/i;

export function causeOf(error: Error | undefined): string {
  const cut = !error || ["ECONNRESET", "EPIPE"].includes(errnoOf(error) ?? "");
  if (cut) return "it closed the connection";
  // A name with several addresses fails with one error for each, and has no message of its own.
  const causes = error instanceof AggregateError ? error.errors.map(messageOf) : [error.message.trim()];
  return causes.join("; ");
}

/** `accepted` is whether TCP connected, in which case the TLS handshake failed. */
export function explainNoConnection(targets: string, error: Error | undefined, accepted: boolean): string {
  if (!accepted) return explain.unreachable(targets, UNREACHABLE[errnoOf(error) ?? ""] ?? causeOf(error));
  const cause = NOT_TLS.test(error?.message ?? "")
    ? 'it does not speak HTTPS, so the route\'s target must start with "http://"'
    : `the TLS handshake failed: ${causeOf(error)}`;
  return explain.unusable(targets, cause);
}

/** The backend closed the connection before the head of its answer was whole. */
export function explainSilence(target: string, error: Error | undefined, requestType = ""): string {
  const cause = GRPC.test(requestType)
    ? "it did not answer this gRPC call. gRPC needs HTTP/2, and the gateway speaks HTTP/1.1 to backends"
    : `${causeOf(error)} without an answer. It may have crashed, or expect HTTPS or HTTP/2 (gRPC)`;
  return explain.unusable(target, cause);
}
