import { keepSecret } from "../../../changes/guard/secrets.js";
import { Failure } from "../../../errors.js";
import type { Instance } from "../../../instance/instance.js";
import type { Definition } from "../config/file.js";
import { textAt } from "./facts.js";
import type { Fields } from "./keys.js";
import type { EntryState } from "./state.js";

/** Whether `generatePassword` was asked for. `given` holds the call's own keys, and `whole` the entry that results. */
export function wantsPassword(asked: unknown, given: Fields, whole: Fields): boolean {
  if (asked === undefined || asked === null || asked === false) return false;
  if (asked !== true) throw new Failure("invalid_input", '"generatePassword" must be true or false.');
  if (given.httpPassword !== undefined)
    throw new Failure("invalid_input", 'Give "httpPassword" or "generatePassword", not both.');
  if (whole.type === "http" || whole.type === "tcpmux") return true;
  throw new Failure(
    "invalid_input",
    `"generatePassword" is for http and tcpmux proxies; frps asks for no password on type ${String(whole.type)}.`,
  );
}

/** Stores the secrets that were made for this change. The result has their references. */
export async function keepGenerated(
  instance: Instance,
  { name, fields }: Definition,
  { freshKey, freshPassword }: EntryState,
): Promise<{ result: Fields; warnings: string[] }> {
  const result: Fields = {};
  const warnings: string[] = [];
  for (const [key, isFresh] of Object.entries({ secretKey: freshKey, httpPassword: freshPassword })) {
    const secret = isFresh && textAt(fields, key);
    if (!secret) continue;
    const { reference, value, warning } = await keepSecret(instance, `frp-${name}`, secret);
    Object.assign(result, { [`${key}Reference`]: reference, [`${key}Value`]: value });
    if (warning) warnings.push(warning);
    if (key !== "httpPassword") continue;
    const user = fields.httpUser ? "" : ' Without "httpUser", the user name is left empty at the login.';
    warnings.push(`The owner reads the password with "netwright secret show ${reference}", or in the console.${user}`);
  }
  return { result, warnings };
}
