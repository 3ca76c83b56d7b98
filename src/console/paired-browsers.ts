import { randomBytes } from "node:crypto";
import { digestOf } from "../formats/digest.js";

const SESSION_MS = 12 * 3_600_000;

/** Kept in memory alone: no file holds a person's credential, and a restart signs every browser out. */
export class PairedBrowsers {
  readonly #endOf = new Map<string, number>();

  /** Returns the session's secret. */
  add(): string {
    for (const [digest, end] of this.#endOf) if (end <= Date.now()) this.#endOf.delete(digest);
    const session = randomBytes(32).toString("base64url");
    this.#endOf.set(digestOf(session), Date.now() + SESSION_MS);
    return session;
  }

  has(session: string): boolean {
    return (this.#endOf.get(digestOf(session)) ?? 0) > Date.now();
  }

  remove(session: string): void {
    this.#endOf.delete(digestOf(session));
  }
}
