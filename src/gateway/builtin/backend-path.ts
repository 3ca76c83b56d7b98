import { unescape } from "node:querystring";
import { coversPath } from "../../routes/match.js";
import { canonicalPath } from "../../systems/proxy/route-table.js";

// The gateway matches a route after decoding the path and resolving "..". Backends differ in whether they do either, so
// a path that is passed on as it was sent may mean something else to them.

const DOT_SEGMENT = /(\/|\\|%2f|%5c)(\.|%2e){1,2}($|\/|\\|%2f|%5c)/i;

interface PlacedRoute {
  /** The route's path, decoded. */
  prefix: string;
  strippedPrefix: string | undefined;
  /** The host's routes below this one that have a password, a signature or a rate limit. */
  protectedBelow: readonly { prefix: string }[];
}

function encodePath(path: string): string {
  return path.split("/").map(encodeURIComponent).join("/");
}

const partsOf = (text: string): string[] => unescape(text).split(/[/\\]/);

/** Whether any reading of `rest` could climb above its start. Only a real slash is sure to lead a level down. */
function mayClimbOut(rest: string): boolean {
  let depth = 0;
  for (const segment of rest.split("/")) {
    const parts = partsOf(segment);
    const up = parts.filter((part) => part === "..").length;
    if (up > 0) depth -= up;
    else if (parts.some((part) => part !== "" && part !== ".")) depth++;
    if (depth < 0) return true;
  }
  return false;
}

/** Whether every reading of the path lies in this route, or in one that protects nothing. */
function isUnambiguous({ prefix, protectedBelow }: PlacedRoute, path: string): boolean {
  const sent = encodeURI(prefix);
  if (prefix !== "/" && (!coversPath(sent, path) || mayClimbOut(path.slice(sent.length)))) return false;
  const parts = new Set(partsOf(path).map((part) => part.toLowerCase().split(";")[0]));
  return !protectedBelow.some((other) => parts.has(other.prefix.toLowerCase().split("/").at(-1)));
}

/** The path as it was sent, unless the backend could then read it as a protected path or one outside the route. */
export function pathForBackend(route: PlacedRoute, path: string): string {
  const { prefix, strippedPrefix } = route;
  const unchanged = !DOT_SEGMENT.test(path) || isUnambiguous(route, path);
  if (!strippedPrefix) return unchanged ? path : encodePath(canonicalPath(path));
  if (unchanged && coversPath(strippedPrefix, path)) return path.slice(strippedPrefix.length) || "/";
  return encodePath(canonicalPath(path).slice(prefix.length)) || "/";
}
