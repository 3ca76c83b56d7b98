import { isLoopback, joinHostPort } from "../formats/address.js";
import { appendTo } from "../formats/maps.js";
import { targetText } from "../routes/target-text.js";
import type { Finding } from "../systems/exposure-source.js";
import type { WayIn } from "./chains.js";

function backendsOf({ backendIds, endpoint }: WayIn): string[] {
  if (backendIds || !endpoint) return backendIds ?? [];
  return [joinHostPort(isLoopback(endpoint.host) ? "localhost" : endpoint.host, endpoint.port)];
}

const hasLogin = ({ protection, entry }: WayIn): boolean => protection !== undefined && /^https?:/.test(entry);

/** A path that is left open beside a login, as for a webhook, is meant to be. */
function isWideOpen({
  audience,
  protection,
  protectionUnknown,
  isSocket,
  somePaths,
  firewall,
  allowListed,
}: WayIn): boolean {
  if (firewall === "blocked" || allowListed) return false;
  if (audience !== "internet" && audience !== "lan") return false;
  return isSocket ?? (protection === undefined && !protectionUnknown && !somePaths);
}

/** Those of `rows` that reach a backend with no check, although one of `all` puts a login in front of it. */
export function bypassFindings(rows: readonly WayIn[], all: readonly WayIn[]): Finding[] {
  const logins = new Map<string, WayIn[]>();
  for (const row of all.filter(hasLogin)) for (const backend of backendsOf(row)) appendTo(logins, backend, row);
  return rows.filter(isWideOpen).flatMap((row): Finding[] => {
    const { system, entry, target, audience, isSocket } = row;
    // The rest of a site whose /admin has a login is no way around that login.
    const login = backendsOf(row)
      .flatMap((backend) => logins.get(backend) ?? [])
      .find(({ somePaths }) => isSocket ?? !somePaths);
    if (!login) return [];
    const message = `${login.entry} has ${targetText(login)} behind ${login.protection}, but ${entry} reaches the same backend without that.`;
    const rebind = row.container
      ? "Stop publishing that port, or publish it on 127.0.0.1."
      : "Have the backend listen on 127.0.0.1.";
    const fix = isSocket ? rebind : "Remove that route, or give it the same login.";
    const severity = audience === "internet" ? "high" : "medium";
    return [{ severity, code: "login_bypass", system, entry, target, subject: audience, message, fix }];
  });
}
