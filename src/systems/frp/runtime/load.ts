import { z } from "zod";
import { canonicalJson } from "../../../formats/data.js";
import { digestOf } from "../../../formats/digest.js";
import type { HttpClient } from "../../../http/client.js";
import type { Instance } from "../../../instance/instance.js";
import { recordStore } from "../../../instance/record-store.js";
import { type Config, enabledEntries } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { entryKey } from "../entries/state.js";
import { reload, webServerEndpoint } from "./api.js";
import { restartFrp } from "./binary.js";

const lastLoad = z.object({
  /** Where the admin API was, in case the file stops naming it. */
  admin: z.object({ host: z.string(), port: z.int() }).optional(),
  /** A digest of each entry that was to run, by `entryKey`. */
  entries: z.record(z.string(), z.string()),
});

/** What frpc was last given. It shows none of that while it is not logged in, and little of it before 0.68. */
export type LastLoad = z.output<typeof lastLoad>;

const loads = recordStore("frp-loaded", lastLoad);

export function digestOfEntry({ fields }: Definition): string {
  return digestOf(canonicalJson(fields), 16);
}

export function readLastLoad(instance: Instance): Promise<LastLoad | undefined> {
  return loads.find(instance, "frpc");
}

function noteLoad(instance: Instance, config: Config): Promise<void> {
  const entries = Object.fromEntries(enabledEntries(config).map((entry) => [entryKey(entry), digestOfEntry(entry)]));
  return loads.write(instance, "frpc", { admin: webServerEndpoint(config), entries });
}

export async function loadByReload(instance: Instance, config: Config, admin: HttpClient): Promise<void> {
  await reload(admin);
  await noteLoad(instance, config);
}

export async function loadByRestart(instance: Instance, config: Config): Promise<void> {
  await restartFrp(instance);
  if (config.settings.role === "client") await noteLoad(instance, config);
}
