export const ERROR_CODES = [
  "invalid_input",
  "not_found",
  "conflict",
  "denied",
  "confirmation_required",
  "approval_pending",
  "not_configured",
  "unavailable",
  "upstream_error",
  "too_large",
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** An error meant for the caller: the message says what and where, the hint says what to do next. */
export class Failure extends Error {
  readonly code: ErrorCode;
  readonly hint: string | undefined;
  /** Further fields of the error result, such as the diff that awaits confirmation. */
  readonly details: Record<string, unknown>;

  constructor(code: ErrorCode, message: string, hint?: string, details: Record<string, unknown> = {}) {
    super(message);
    this.code = code;
    this.hint = hint;
    this.details = details;
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a Node system error, such as `ENOENT`. */
export function errnoOf(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

const DISK_HINTS: Record<string, string> = {
  ENOSPC: "The disk is full. Free some space, then try again.",
  EDQUOT: "The disk quota is used up. Free some space, then try again.",
  EROFS: "The file system is read-only.",
  EACCES: "The user that runs netwright lacks permission for that path.",
  EPERM: "The user that runs netwright lacks permission for that path.",
};

/** The same failure, with the place that it concerns in front of its message. */
export function failureAt(place: string, error: unknown): Failure {
  const { code, message, hint, details } = toFailure(error);
  return new Failure(code, `${place}: ${message}`, hint, details);
}

export function toFailure(error: unknown): Failure {
  if (error instanceof Failure) return error;
  const errno = errnoOf(error);
  if (errno?.startsWith("E") && !errno.startsWith("ERR_")) {
    return new Failure("unavailable", messageOf(error), DISK_HINTS[errno]);
  }
  return new Failure("upstream_error", messageOf(error));
}

/** Returns the failure instead of throwing it, for a read that may be refused or go unanswered. */
export async function attempt<T>(read: () => Promise<T>): Promise<T | Failure> {
  try {
    return await read();
  } catch (error) {
    if (error instanceof Failure) return error;
    throw error;
  }
}

/** A file that cannot be parsed. `place` is `FILE:LINE`. */
export class SyntaxFailure extends Failure {
  readonly line: number;
  /** What the file has twice, if that is its fault. Some programs read such a file all the same. */
  repeated?: "key" | "document";

  constructor(
    place: string,
    reason: string,
    { hint, repeated }: Partial<Pick<SyntaxFailure, "hint" | "repeated">> = {},
  ) {
    super("invalid_input", `${place}: ${reason}.`, hint);
    this.line = Number(place.split(":").at(-1));
    this.repeated = repeated;
  }
}
