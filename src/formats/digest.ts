/** Loaded on first use, since a client's first requests do not need it and it slows every start. */
const crypto = () => process.getBuiltinModule("node:crypto");

/** The SHA-256 of a text in hex, or its first `length` digits. */
export function digestOf(text: string, length = 64): string {
  return crypto().createHash("sha256").update(text).digest("hex").slice(0, length);
}

/** Random bytes in hex, for an id or a name that must not repeat. */
export function randomHex(bytes: number): string {
  return crypto().randomBytes(bytes).toString("hex");
}
