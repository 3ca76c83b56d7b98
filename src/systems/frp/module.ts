import type { ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import type { Instance } from "../../instance/instance.js";
import { loadConfig } from "./config/config.js";
import { webServerKind } from "./config/web-server-kind.js";
import { entryKind } from "./entries/kind.js";
import { webServerEndpoint } from "./runtime/api.js";
import { restartKind } from "./runtime/cut-connections.js";
import { frpSettings } from "./settings.js";

export { checks } from "./checks.js";

export const kinds: AnyKind[] = [entryKind, webServerKind, restartKind];

const WHAT = { client: "frpc's admin API", server: "frps's dashboard" };

function endpointOf(address: string, what: string): ReservedEndpoint {
  const { hostname, port, protocol } = new URL(address);
  return { host: hostname, port: Number(port || (protocol === "https:" ? 443 : 80)), what };
}

export async function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  const { role, admin, dashboard } = frpSettings(instance);
  // A broken file is reported by every frp call; the addresses in the settings stay reserved meanwhile.
  const own = await loadConfig(instance).then(webServerEndpoint, () => undefined);
  return [
    ...(own ? [{ ...own, what: WHAT[role] }] : []),
    ...(admin ? [endpointOf(admin.url, WHAT.client)] : []),
    ...(dashboard ? [endpointOf(dashboard.url, WHAT.server)] : []),
  ];
}

export async function managedFiles(instance: Instance): Promise<string[]> {
  return (await loadConfig(instance)).files.map(({ path }) => path);
}
