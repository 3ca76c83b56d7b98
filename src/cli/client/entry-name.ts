import { digestOf } from "../../formats/digest.js";
import { allTools } from "../../server/catalogue.js";

/** Model APIs take tool names of 64 characters, and clients send `mcp__ENTRY__TOOL`. */
const NAME_LIMIT = 64 - "mcp____".length;

/** How long an entry's name may be beside these tools. */
export function roomForName(tools: readonly { name: string }[] = allTools(), limit = NAME_LIMIT): number {
  return limit - Math.max(...tools.map(({ name }) => name.length));
}

/** The name of a remote instance's entry: `netwright-edge-1` for `ops@edge-1.example.com`, shorter if need be. */
export function entryName(host: string, wrapperName?: string): string {
  const bare = host.replace(/^(.*@|ssh:\/\/)/, "");
  const short = /^[\d.]+(:|$)/.test(bare) ? bare : bare.replace(/\..*/, "");
  const label = [short.replace(/\W+/g, "-").replace(/^-|-$/g, "") || "remote", wrapperName].filter(Boolean).join("-");
  const room = roomForName();
  // The digest keeps two long names apart that begin alike.
  const cut = `${`nw-${label}`.slice(0, room - 5)}-${digestOf(label, 4)}`;
  return [`netwright-${label}`, `nw-${label}`].find((name) => name.length <= room) ?? cut;
}
