// When netwright's own credentials end, where they belong to no system. Each system reports its own with its routes.

import { X509Certificate } from "node:crypto";
import type { Context } from "../changes/context.js";
import { requireText } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { serveSettings } from "../instance/serve-settings.js";
import { vaultEndpoints } from "../secrets/vault/settings.js";
import { expiryFinding, type Finding } from "../systems/exposure-source.js";
import { inTime } from "./sources.js";

const PATIENCE_MS = 3000;

async function ofVault(instance: Instance): Promise<Finding[]> {
  if (vaultEndpoints(instance).length === 0) return [];
  const { session, settings } = (await import("../secrets/vault/vault.js")).vaultOf(instance);
  const what = `netwright's own Vault ${settings.roleId ? "secret id" : "token"}`;
  return expiryFinding("core", {
    id: "vault",
    what,
    end: await session.credentialEnd(),
    fix: "Renew it, or issue a new one.",
  });
}

async function ofServer(instance: Instance): Promise<Finding[]> {
  const { tls } = serveSettings(instance);
  const end = tls && new X509Certificate(await requireText(instance.path(tls.cert))).validTo;
  return expiryFinding("core", { id: "serve.tls", what: "The certificate of serve.tls", end, fix: "Renew it." });
}

/** An end that cannot be read is no finding. `doctor` reports a credential that does not work. */
export async function credentialFindings(context: Context): Promise<Finding[]> {
  const lists = [ofVault, ofServer].map((read) =>
    inTime(context, () => read(context.instance), PATIENCE_MS).catch(() => []),
  );
  return (await Promise.all(lists)).flat();
}
