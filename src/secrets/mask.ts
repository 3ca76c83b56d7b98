import { isRecord } from "../formats/data.js";
import { MASK } from "./scrub.js";

const SECRET_NAME =
  /^sk$|(secret|secret[-_]?id|password|passwd|passphrase|pwd|token|jwt|credentials?|authorization|cookie|(api|auth|access|secret|private|group|license)[-_]?key)$/i;

/** Whether a key of this name holds a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** A reference says where a secret is and may be shown. */
export function isSecretReference(value: string): boolean {
  return /^(\$\{\w+\}|file:[^\n]+|vault:[^\n]+#[^\n]+)$/.test(value);
}

const URL_PASSWORD = /(?<=:\/\/[^\s/:@]{0,200}:)[^\s/@]+(?=@)/g;

export function urlPasswordsIn(text: string): string[] {
  return text.includes("@") ? (text.match(URL_PASSWORD) ?? []) : [];
}

export function maskUrlPasswords(text: string): string {
  return text.includes("@") ? text.replace(URL_PASSWORD, MASK) : text;
}

function mask(value: unknown, earlier: unknown, secret: boolean): unknown {
  if (Array.isArray(value)) {
    return value.map((item, index) => mask(item, Array.isArray(earlier) ? earlier[index] : undefined, secret));
  }
  if (isRecord(value)) {
    const earlierOf = (key: string): unknown => (isRecord(earlier) ? earlier[key] : undefined);
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, mask(item, earlierOf(key), isSecretName(key))]),
    );
  }
  if (typeof value !== "string" && typeof value !== "number") return value;
  if (secret && value !== "" && !isSecretReference(String(value))) {
    return earlier === undefined || earlier === value ? MASK : `${MASK} (changed)`;
  }
  return typeof value === "string" ? maskUrlPasswords(value) : value;
}

/**
 * A copy with passwords in URLs and the values under secret-sounding keys masked. Given the `earlier` version of the
 * data, it marks the secrets that differ, so that a diff shows a change without showing what it was.
 */
export function maskSecrets(value: unknown, earlier?: unknown): unknown {
  return mask(value, earlier, false);
}
