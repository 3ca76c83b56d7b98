import { isRecord } from "../../../formats/data.js";
import { MASK, registerSecret } from "../../../secrets/scrub.js";

// Slack, Discord and most log collectors put the credential in the path or the query of their URLs.

function hasSecretPart({ pathname, search, username, hash }: URL): boolean {
  return pathname !== "/" || search + username + hash !== "";
}

/** Only the origin is left. */
export function maskUrl(text: string): string {
  const url = URL.parse(text);
  if (!url) return MASK;
  return hasSecretPart(url) ? `${url.origin}/${MASK}` : text;
}

/** A copy with every URL masked, also within sentences. */
export function maskUrls(value: unknown): unknown {
  if (typeof value === "string") return value.replace(/https?:\/\/[^\s"]+/gi, maskUrl);
  if (Array.isArray(value)) return value.map(maskUrls);
  return isRecord(value)
    ? Object.fromEntries(Object.entries(value).map(([key, item]) => [key, maskUrls(item)]))
    : value;
}

/** Keeps the URL out of journalled arguments, and out of errors that quote it. */
export function protectUrl(text: string | undefined): void {
  const url = URL.parse(text ?? "");
  if (text && (!url || hasSecretPart(url))) registerSecret(text);
}
