import { isRecord } from "../formats/data.js";

export const MASK = "****";

const SECRET_NAME =
  /^(sk|otp|totp)$|(secret|secret[-_]?id|password|passwd|passphrase|passcode|pwd|token|jwt|credentials?|authorization|cookie|(api|auth|access|secret|private|group|license|signing|encryption|master)[-_]?key|(auth|access|reset|oob|otp|recovery|verification)[-_]?code)$/i;

/** Whether a key of this name, in settings or in an API's data, holds a secret. */
export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

const SUGGESTIVE_PART =
  /auth(?!or(?!i[sz]))|token(?!iz)|secret(?!ar)|pass(w|phrase|code)|pwd|(?<!(?<![a-z])(?:mon|don|tur)|(?<!ad)hoc|joc|whis)key(?!word|board|note)|mnemonic|cookie|sess(ion|id)|credential|signature|hmac|jwt|bearer|[cx]srf|assertion|saml|verifier|ticket|websocket-protocol|(reset|oob|access|recovery|verification|invite|login)code/;
const SUGGESTIVE_WORD = /(^|[^a-z])(sig|sid|code|[th]?otp|mfa|2fa|pin|pass|pw|sk|pat|psk|cv[cv])($|[^a-z])/;
const HARMLESS =
  /(^|[^a-z])((country|currency|lang|language|locale|zip|post|postal|area|region|state|status|error|exit|product|source|color)[-_]code|(sort|cache|partition|primary|idempotency)[-_]key)$/;

/**
 * Whether a header, a parameter or a field of a body may hold a secret. It is wider than `isSecretName`, because anyone
 * may choose these names, and a value that is missed is on disk for good.
 */
export function suggestsSecret(name: string): boolean {
  const lower = name.toLowerCase();
  const words = name.replace(/(?<=[a-z\d])(?=[A-Z])/g, "-").toLowerCase();
  return (SUGGESTIVE_PART.test(lower) || SUGGESTIVE_WORD.test(words)) && !HARMLESS.test(words);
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

/** "headers" is data below a key such as `requestHeaders`, whose own keys are the names of headers. */
type Place = "plain" | "headers" | "secret";

function placeOf(parent: Record<string, unknown>, key: string, around: Place): Place {
  // Headers also come as a list of {name, value}.
  const name = key === "value" && typeof parent.name === "string" ? parent.name : key;
  const isHeader = around === "headers" || /^x-|headers?\./i.test(name);
  if (isSecretName(name) || (isHeader && suggestsSecret(name))) return "secret";
  return around === "headers" || /headers$/i.test(key) ? "headers" : "plain";
}

function mask(value: unknown, earlier: unknown, place: Place): unknown {
  if (Array.isArray(value)) {
    return value.map((item, index) => mask(item, Array.isArray(earlier) ? earlier[index] : undefined, place));
  }
  if (isRecord(value)) {
    const earlierOf = (key: string): unknown => (isRecord(earlier) ? earlier[key] : undefined);
    return Object.fromEntries(
      Object.entries(value).map(([key, item]) => [key, mask(item, earlierOf(key), placeOf(value, key, place))]),
    );
  }
  if (typeof value !== "string" && typeof value !== "number") return value;
  if (place === "secret" && value !== "" && !isSecretReference(String(value))) {
    return earlier === undefined || earlier === value ? MASK : `${MASK} (changed)`;
  }
  return typeof value === "string" ? maskUrlPasswords(value) : value;
}

/**
 * A copy with passwords in URLs and the values under secret-sounding keys masked. Given the `earlier` version of the
 * data, it marks the secrets that differ, so that a diff shows a change without showing what it was.
 */
export function maskSecrets(value: unknown, earlier?: unknown): unknown {
  return mask(value, earlier, "plain");
}
