import { z } from "zod";
import { isLoopback } from "../formats/address.js";
import type { Instance } from "../instance/instance.js";
import { statusOf } from "../secrets/vault/api.js";
import { type Vault, vaultOf } from "../secrets/vault/vault.js";
import { attempt } from "../systems/check.js";
import type { Check } from "../systems/system.js";

async function loginChecks({ settings, session }: Vault): Promise<Check[]> {
  const { address, roleId } = settings;
  await session
    .call(z.object({ data: z.object({}) }), { path: "auth/token/lookup-self" })
    .catch(async (error: unknown) => {
      // A role without Vault's default policy may not look itself up; its login has shown enough.
      if (!roleId || statusOf(error) !== 403) throw error;
    });
  return [{ name: "vault", status: "ok", detail: `${address} accepts the ${roleId ? "AppRole" : "token"}.` }];
}

async function secretIdChecks({ session }: Vault): Promise<Check[]> {
  const left = await session.loginsLeft();
  if (left === undefined || left === Infinity) return [];
  const detail =
    left === 0
      ? "The secret id had a limited number of uses, and is now used up: no other netwright process can log in."
      : `The secret id is good for only ${left} more login(s).`;
  const fix =
    "Each process logs in by itself, doctor too. Set secret_id_num_uses=0 on the role, and issue a new secret id.";
  return [{ name: "vault.secretId", status: "warn", detail, fix }];
}

async function storeChecks(vault: Vault, storePath: string): Promise<Check[]> {
  const name = "vault.storePath";
  const { apiPath, allowed } = await vault.kv.mayCreate(`${storePath}/new-secret`);
  if (allowed) return [{ name, status: "ok", detail: `New secrets go to ${storePath}.` }];
  const fix = `Grant "create" and "read" on ${apiPath.replace(/new-secret$/, "*")} in the role's policy.`;
  return [{ name, status: "fail", detail: `New secrets cannot be kept at ${storePath}, and go to files.`, fix }];
}

export async function vaultChecks(instance: Instance): Promise<Check[]> {
  const vault = vaultOf(instance);
  const { address, storePath } = vault.settings;
  const checks = await loginChecks(vault);
  checks.push(...(await attempt("vault.secretId", "Check the secret id.", () => secretIdChecks(vault))));
  const { protocol, hostname } = new URL(address);
  if (protocol === "http:" && !isLoopback(hostname)) {
    const fix = "Give Vault a certificate and use https://, unless the network itself is encrypted.";
    checks.push({ name: "vault.address", status: "warn", detail: "Secrets travel from Vault unencrypted.", fix });
  }
  if (storePath === undefined) return checks;
  const fix = "Check that the path is on a KV mount that the role's policy covers.";
  return [...checks, ...(await attempt("vault.storePath", fix, () => storeChecks(vault, storePath)))];
}
