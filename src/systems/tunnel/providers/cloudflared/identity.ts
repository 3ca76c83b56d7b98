import { z } from "zod";
import { readText } from "../../../../instance/files.js";
import type { Instance } from "../../../../instance/instance.js";
import { resolveOptional } from "../../../../secrets/reference.js";
import { type LocalTunnel, readConfig } from "./config-file.js";

const credentials = z.object({ AccountTag: z.string(), TunnelID: z.string().optional() });

/** The connector's credentials, if netwright can read them. In a container's file, their path means nothing here. */
async function credentialsOf(
  instance: Instance,
  tunnel: LocalTunnel,
  path: unknown,
): Promise<z.output<typeof credentials> | undefined> {
  try {
    const file = typeof path === "string" ? path.replace(/^~(?=\/)/, () => instance.env.HOME ?? "~") : undefined;
    const text =
      (await resolveOptional(instance, tunnel.settings.credentials)) ??
      (file && (await readText(instance.path(file)))?.text);
    return credentials.parse(JSON.parse(text ?? ""));
  } catch {
    return undefined;
  }
}

/** The account of a local tunnel, and its id or name, from the settings or else from the connector's own files. */
export async function identityOf(
  instance: Instance,
  tunnel: LocalTunnel,
): Promise<{ accountId?: string; idOrName?: string }> {
  const { accountId, tunnelId } = tunnel.settings;
  if (accountId && tunnelId) return { accountId, idOrName: tunnelId };
  const { data } = await readConfig(instance, tunnel);
  const found = await credentialsOf(instance, tunnel, data["credentials-file"]);
  const named = typeof data.tunnel === "string" ? data.tunnel : undefined;
  return { accountId: accountId ?? found?.AccountTag, idOrName: tunnelId ?? found?.TunnelID ?? named };
}
