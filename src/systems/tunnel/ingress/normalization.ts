import { posix } from "node:path";
import type { RouteMatch } from "../provider.js";
import { matchIn } from "./routes.js";
import { accessOf, type Ingress } from "./rule.js";

// Whether cloudflared tidies a path before it picks a rule depends on its release:
//
// - Most releases do not.
// - 2026.8.0 and 2026.8.1 resolve dot segments and double slashes, in any tunnel.
// - From 2026.10, one that has `disable-path-normalization: false` also reads backslashes as slashes, if some rule has
//   an Access check. Later releases also drop what follows a semicolon in a segment.
// - From February 2027, that is the default.

export interface ConnectorBuild {
  /** Such as "2026.8.2". */
  version?: string;
  /** Its `disable-path-normalization`, where that is known to be set. */
  disabled?: boolean;
}

function cleaned(path: string): string {
  return posix.normalize(path.replace(/\/\.\.?$/, "$&/"));
}

const withSlashes = (path: string): string => cleaned(path.replaceAll("\\", "/"));
const withoutParameters = (path: string): string => withSlashes(path.replace(/;[^/\\]*/g, ""));

function tidierOf(
  { version = "", disabled }: ConnectorBuild,
  hasCheck: boolean,
): ((path: string) => string) | undefined {
  const [year = 0, month = 0, patch = 0] = version.split(".").map((part) => parseInt(part, 10));
  const release = year * 100 + month;
  if (release === 2026_08 && patch < 2) return cleaned;
  if (!hasCheck || !(release >= 2026_10) || (disabled ?? release < 2027_02)) return undefined;
  return release === 2026_10 ? withSlashes : withoutParameters;
}

/** The rule that the connector picks. It is asked for its release only when that makes a difference. */
export async function matchAsConnector(
  { tunnel, kind, ingress }: { tunnel: string; kind: string; ingress: Ingress },
  url: string,
  askBuild: () => Promise<ConnectorBuild>,
): Promise<RouteMatch> {
  const matchWith = (tidy?: (path: string) => string): RouteMatch => matchIn(tunnel, kind, ingress, url, tidy);
  const raw = matchWith();
  const differsFrom = (match: RouteMatch) => (other: RouteMatch) => other.details?.index !== match.details?.index;
  const tidied = [withoutParameters, withSlashes, cleaned].map(matchWith);
  if (!tidied.some(differsFrom(raw))) return raw;
  const build = await askBuild();
  const match = matchWith(
    tidierOf(
      build,
      ingress.rules.some((rule) => accessOf(rule)),
    ),
  );
  const other = [raw, ...tidied].find(differsFrom(match))?.route?.entry;
  const connector = build.version
    ? `cloudflared ${build.version} does`
    : "a cloudflared that does not normalize paths does";
  const note = `This is matched as ${connector}. Another release, or another value of its disable-path-normalization, picks ${other ?? "no rule"}.`;
  return { ...match, details: { ...match.details, note } };
}
