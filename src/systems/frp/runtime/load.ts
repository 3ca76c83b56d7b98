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
import { findProcess } from "./process.js";

const lastLoad = z.object({
  /** Where the admin API was, in case the file stops naming it. */
  admin: z.object({ host: z.string(), port: z.int() }).optional(),
  /** A digest of each entry that was to run, by `entryKey`. */
  entries: z.record(z.string(), z.string()),
  /** A digest of the settings that only a start loads: as they were when netwright started it, or else first saw them. */
  settings: z.object({ digest: z.string(), at: z.number(), started: z.boolean() }).optional(),
});

/** What frpc was last given. It shows none of that while it is not logged in, and little of it before 0.68. */
export type LastLoad = z.output<typeof lastLoad>;

/** A process's start time is known to about a second, and a restart command may return before the process exists. */
const START_TIME_MARGIN_MS = 3000;

const loads = recordStore("frp-loaded", lastLoad);

export function digestOfEntry({ fields }: Definition): string {
  return digestOf(canonicalJson(fields), 16);
}

export function readLastLoad(instance: Instance): Promise<LastLoad | undefined> {
  return loads.find(instance, "frpc");
}

function digestOfSettings({ main }: Config): string {
  const { proxies: _proxies, visitors: _visitors, start: _start, includes: _includes, ...rest } = main.written.fields;
  return digestOf(canonicalJson(rest), 16);
}

/** Someone else may have restarted frpc since. */
async function settingsInUse(instance: Instance, config: Config): Promise<LastLoad["settings"]> {
  const [last, running] = await Promise.all([readLastLoad(instance), findProcess(config.settings)]);
  return last?.settings && !(running && running.startedAt > last.settings.at + START_TIME_MARGIN_MS)
    ? last.settings
    : undefined;
}

/** Whether frpc's own settings, which no reload loads, have been edited since it started. Undefined when not known. */
export async function hasNewSettings(instance: Instance, config: Config): Promise<boolean | undefined> {
  const known = await settingsInUse(instance, config);
  if (known && known.digest !== digestOfSettings(config)) return true;
  return known?.started ? false : undefined;
}

function noteLoad(instance: Instance, config: Config, settings: LastLoad["settings"]): Promise<void> {
  const entries = Object.fromEntries(enabledEntries(config).map((entry) => [entryKey(entry), digestOfEntry(entry)]));
  return loads.write(instance, "frpc", { admin: webServerEndpoint(config), entries, settings });
}

export async function loadByReload(instance: Instance, config: Config, admin: HttpClient): Promise<void> {
  await reload(admin);
  const known = (await readLastLoad(instance))?.settings;
  await noteLoad(instance, config, known ?? { digest: digestOfSettings(config), at: Date.now(), started: false });
}

export async function loadByRestart(instance: Instance, config: Config): Promise<void> {
  await restartFrp(instance);
  const settings = { digest: digestOfSettings(config), at: Date.now(), started: true };
  if (config.settings.role === "client") await noteLoad(instance, config, settings);
}
