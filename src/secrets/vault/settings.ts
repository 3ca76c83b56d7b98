import { z } from "zod";
import { Failure } from "../../errors.js";
import type { Endpoint } from "../../formats/address.js";
import { duration, parseDuration } from "../../formats/duration.js";
import type { Environment, Instance } from "../../instance/instance.js";
import { cleanPath } from "./path.js";

const path = z
  .string()
  .refine((text) => cleanPath(text) !== undefined, 'expected a path without empty, "." or ".." parts')
  .transform((text) => cleanPath(text) ?? text);
const credential = z
  .string()
  .min(1)
  .refine((text) => !text.startsWith("vault:"), "Vault's own credentials cannot come from Vault; use file: or ${ENV}")
  .optional();

const section = z.strictObject({
  address: z.string().optional(),
  namespace: z.string().optional(),
  ca: z.string().optional(),
  roleId: credential,
  secretId: credential,
  wrappedSecretId: credential,
  token: credential,
  authMount: path.default("approle"),
  /** Read by vault-convention.ts. */
  mount: path.optional(),
  storePath: path.optional(),
  timeout: duration.default("5s"),
});

/** Credentials are references, never values. */
export interface VaultSettings extends Omit<z.output<typeof section>, "address" | "timeout"> {
  address: string;
  timeoutMs: number;
}

const PREFIXES = ["NAS_VAULT_", "VAULT_"];

function normalAddress(address: string): string | undefined {
  const url = URL.parse(address.trim());
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) return undefined;
  return url.origin + url.pathname.replace(/\/+$/, "");
}

/** The variables that go with this address. Those set for another Vault are left out, so its token stays there. */
function variablesFor(env: Environment, address: string): (name: string) => string | undefined {
  const prefixes = PREFIXES.filter((prefix) => normalAddress(env[`${prefix}ADDR`] || address) === address);
  return (name) => prefixes.map((prefix) => prefix + name).find((variable) => env[variable]);
}

/** netwright.yaml first, then `NAS_VAULT_*`, then `VAULT_*`. */
export function vaultSettings(instance: Instance): VaultSettings {
  const { env } = instance;
  const { timeout, ...written } = instance.section("vault", section);
  const given = written.address ?? PREFIXES.map((prefix) => env[`${prefix}ADDR`]).find(Boolean);
  if (!given) {
    throw new Failure("not_configured", "Vault has no address.", "Set vault.address in netwright.yaml, or VAULT_ADDR.");
  }
  const address = normalAddress(given);
  if (!address) {
    const hint = "Correct vault.address in netwright.yaml, or VAULT_ADDR.";
    throw new Failure("not_configured", "Vault's address must be an http:// or https:// URL without a user.", hint);
  }
  const variable = variablesFor(env, address);
  const valueOf = (name: string): string | undefined => env[variable(name) ?? ""];
  const referenceTo = (name: string): string | undefined => {
    const [direct, file] = [variable(name), valueOf(`${name}_FILE`)];
    return direct ? `\${${direct}}` : file && `file:${file}`;
  };
  const hasSecretId = written.secretId !== undefined || written.wrappedSecretId !== undefined;
  return {
    ...written,
    address,
    timeoutMs: Math.ceil(parseDuration(timeout) ?? 0),
    namespace: written.namespace ?? valueOf("NAMESPACE"),
    ca: written.ca ?? valueOf("CACERT"),
    roleId: written.roleId ?? (written.token ? undefined : referenceTo("ROLE_ID")),
    secretId: hasSecretId ? written.secretId : referenceTo("SECRET_ID"),
    wrappedSecretId: hasSecretId ? written.wrappedSecretId : referenceTo("WRAPPED_SECRET_ID"),
    token: written.token ?? referenceTo("TOKEN"),
  };
}

/** Every Vault that the settings or the environment name, whether or not netwright can log in to it. */
export function vaultEndpoints(instance: Instance): Endpoint[] {
  const addresses = [instance.setting("vault", "address"), ...PREFIXES.map((prefix) => instance.env[`${prefix}ADDR`])];
  return addresses.flatMap((address) => {
    const url = typeof address === "string" ? URL.parse(address.trim()) : null;
    return url?.hostname ? { host: url.hostname, port: Number(url.port) || (url.protocol === "http:" ? 80 : 443) } : [];
  });
}
