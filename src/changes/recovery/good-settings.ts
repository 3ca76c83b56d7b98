import { z } from "zod";
import { parseYaml } from "../../formats/yaml/parse.js";
import { type Environment, Instance, SETTINGS_FILE } from "../../instance/instance.js";
import { recordStore } from "../../instance/record-store.js";

// A typing error in netwright.yaml must not keep a lease open. So for each system, the settings with which it was last
// reached are kept, and the end of a lease falls back on them. No new write does.

const goodSettings = recordStore("good-settings", z.object({ text: z.string(), savedAt: z.number() }));

/** JSON is YAML too, and does not differ when only a comment does. */
const textOf = (instance: Instance): string => JSON.stringify(instance.setting() ?? {});

const recordName = (lock: string): string => lock.replace(".", "-");

export async function rememberSettings(instance: Instance, locks: readonly string[]): Promise<void> {
  for (const name of locks.map(recordName)) {
    const known = await goodSettings.find(instance, name);
    if (known?.text !== textOf(instance))
      await goodSettings.write(instance, name, { text: textOf(instance), savedAt: Date.now() });
  }
}

const opened = new WeakMap<Environment, Map<string, Instance>>();

/** The same object for the same text, so that its API clients and their sessions are used again. */
export function instanceWith({ dir, env }: Pick<Instance, "dir" | "env">, text: string): Instance {
  const known = opened.get(env) ?? new Map<string, Instance>();
  const instance = known.get(`${dir} ${text}`) ?? new Instance(dir, env, parseYaml(text, SETTINGS_FILE));
  opened.set(env, known.set(`${dir} ${text}`, instance));
  return instance;
}

/** The instance with the settings that worked most recently, for any system. */
export async function lastGoodInstance(place: Pick<Instance, "dir" | "env">): Promise<Instance | undefined> {
  const newest = (await goodSettings.all(instanceWith(place, ""))).toSorted((a, b) => b.savedAt - a.savedAt)[0];
  return newest && instanceWith(place, newest.text);
}

/** The settings to try for a system, in order. When a section has vanished, the defaults could lead to another server. */
export async function settingsToTry(instance: Instance, lock: string): Promise<Instance[]> {
  const saved = await goodSettings.find(instance, recordName(lock));
  if (!saved || saved.text === textOf(instance)) return [instance];
  const earlier = instanceWith(instance, saved.text);
  const vanished = Object.keys(earlier.setting() ?? {}).some((section) => instance.setting(section) == null);
  return vanished ? [earlier, instance] : [instance, earlier];
}
