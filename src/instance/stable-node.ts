import { existsSync, realpathSync } from "node:fs";

/** Package managers keep each version of Node in a folder that an upgrade deletes, and a link to the newest beside it. */
const STABLE_LINKS: [versioned: RegExp, link: string][] = [
  // Homebrew
  [/\/Cellar\/(node[^/]*)\/[^/]+(?=\/bin\/node$)/, "/opt/$1"],
  // Snap and Scoop
  [/([/\\](?:snap[/\\]node|apps[/\\]nodejs[^/\\]*)[/\\])[\d.]+(?=[/\\])/, "$1current"],
  // mise
  [/(\/installs\/node\/\d+)\.\d+\.\d+(?=\/bin\/node$)/, "$1"],
];

/** A path of this Node that an upgrade of Node leaves in place, if it has one. */
export function stableNode(path: string): string {
  const links = STABLE_LINKS.filter(([versioned]) => versioned.test(path)).map((rule) => path.replace(...rule));
  // If this Node was deleted while it ran, its successor will do.
  const leadsHere = (link: string): boolean => !existsSync(path) || realpathSync(link) === realpathSync(path);
  return links.find((link) => existsSync(link) && leadsHere(link)) ?? path;
}
