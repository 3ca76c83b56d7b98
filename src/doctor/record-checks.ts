import { readdir } from "node:fs/promises";
import { unlessMissing } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { storeAt } from "../instance/record-store.js";
import type { Check } from "../systems/system.js";

const MOST_NAMED = 20;

/** Names the files under `state/` that cannot be read. netwright works without them, so nothing else would tell. */
export async function recordChecks(instance: Instance): Promise<Check[]> {
  const entries = (await unlessMissing(readdir(instance.path("state"), { withFileTypes: true }))) ?? [];
  const folders = entries.filter((entry) => entry.isDirectory() && !entry.name.includes("."));
  const damaged = folders.flatMap(({ name }) => storeAt(name).scan(instance).damaged);
  const fix = "Put the file back from a backup. If there is none, delete it; netwright then forgets what it held.";
  return damaged.slice(0, MOST_NAMED).map(({ problem }) => ({ name: "records", status: "fail", detail: problem, fix }));
}
