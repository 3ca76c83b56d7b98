// Start-up asks these questions, so this file imports nothing but types. `resolveOptional` in reference.ts reads a
// key of the convention that may be absent.
import type { Instance } from "../instance/instance.js";

const CREDENTIALS = ["ROLE_ID", "ROLE_ID_FILE", "TOKEN"];

/** Whether netwright.yaml has a `vault` section, or the environment an address and a way to log in. */
export function isVaultConfigured(instance: Instance): boolean {
  const isSet = (name: string): boolean => Boolean(instance.env[`NAS_VAULT_${name}`] || instance.env[`VAULT_${name}`]);
  return instance.has("vault") || (isSet("ADDR") && CREDENTIALS.some(isSet));
}

/**
 * Where the convention keeps a Tailscale setting, such as `api_key` or `tailnet`: `vault:kv/tailscale/api#api_key`.
 * Undefined without Vault. An explicit setting or variable wins, so ask this last.
 */
export function conventionReference(instance: Instance, key: string): string | undefined {
  if (!isVaultConfigured(instance)) return undefined;
  const setting = instance.setting("vault", "mount");
  const mount = typeof setting === "string" ? setting : instance.env.NAS_VAULT_KV_MOUNT || "kv";
  return `vault:${mount.replace(/^\/+|\/+$/g, "")}/tailscale/api#${key}`;
}
