import { valueAt } from "../../formats/data.js";
import type { Fields } from "./entries/keys.js";

/** The first release of frp that knows a key. An older one refuses the whole file for it. */
export const SINCE = {
  annotations: "0.55.0",
  responseHeaders: "0.58.0",
  "auth.tokenSource": "0.64.0",
  enabled: "0.66.0",
  store: "0.68.0",
} as const;

/** Older releases open the admin API only once they have logged in to frps. */
export const ADMIN_BEFORE_LOGIN_SINCE = "0.60.0";

export function isAtLeast(version: string, least: string): boolean {
  return version.localeCompare(least, "en", { numeric: true }) >= 0;
}

/** The keys of an entry or a file that this release does not know. */
export function keysTooNew(fields: Fields, version: string): { key: string; message: string }[] {
  return Object.entries(SINCE)
    .filter(([key, since]) => valueAt(fields, key.split(".")) !== undefined && !isAtLeast(version, since))
    .map(([key, since]) => ({ key, message: `"${key}" needs frp ${since} or newer, and ${version} is installed.` }));
}

/** What to do when frpc calls a key unknown that a newer release knows. */
export function upgradeHint(refusal: string): string | undefined {
  const unknown = /unknown field "(\w+)"/.exec(refusal)?.[1];
  const [key, since] = Object.entries(SINCE).find(([name]) => name.split(".").at(-1) === unknown) ?? [];
  return key && `"${key}" needs frp ${since} or newer. Leave it out, or upgrade with "netwright frp upgrade".`;
}
