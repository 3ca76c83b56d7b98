import type { Config } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { textAt } from "./facts.js";

/** The name under which frps looks for a visitor's proxy. */
export function soughtName({ main }: Config, { fields }: Definition): string {
  const user = textAt(fields, "serverUser") ?? textAt(main.top.fields, "user");
  return [user, textAt(fields, "serverName")].filter(Boolean).join(".");
}

/** frps shows another user's proxy as "user.name", and people copy that into `serverName`. */
export function serverUserAdvice(config: Config, visitor: Definition): string | undefined {
  const name = textAt(visitor.fields, "serverName") ?? "";
  const [, user, proxy] = /^([^.{]+)\.(.+)$/.exec(name) ?? [];
  const sought = soughtName(config, visitor);
  if (!user || sought === name || (visitor.fields.serverUser ?? user) !== user) return undefined;
  if (config.entries.some((entry) => entry.section === "proxies" && entry.name === name)) return undefined;
  return `frps will look for the proxy "${sought}". For the proxy "${proxy}" of the user "${user}", write serverUser = "${user}" and serverName = "${proxy}".`;
}
