import { stringify } from "yaml";
import type { Context } from "../../changes/context.js";
import { missingGuard } from "../../changes/guard/guard.js";
import { noteGuard } from "../../changes/guard/memory.js";
import { appendRecord } from "../../changes/journal/journal.js";
import { newChangeId } from "../../changes/proposal.js";
import { isRecord, valueAt } from "../../formats/data.js";
import { UTF8 } from "../../formats/text.js";
import { yamlFormat } from "../../formats/yaml/index.js";
import type { Discovery } from "../../host/discovery/machine.js";
import { saveEdits } from "../../host/managed-file.js";
import { withoutExample } from "../../instance/create.js";
import { readText, fileStamp } from "../../instance/files.js";
import { Instance, SETTINGS_FILE } from "../../instance/instance.js";

/** Settings that the owner is asked to accept. */
export interface Offer {
  title: string;
  path: string[];
  settings: unknown;
}

/** SQL Server, MySQL, PostgreSQL, Redis, Elasticsearch, Memcached, MongoDB, and Docker's API. */
const NEVER_PUBLIC = [1433, 3306, 5432, 6379, 9200, 11_211, 27_017, 2375];

export function titleOf({ program, where, sources }: Discovery): string {
  return `${program}: ${where}${sources.length > 0 ? ` (${sources.join(", ")})` : ""}`;
}

export function offerOf(found: Discovery): Offer[] {
  if (!found.section || found.obstacle !== undefined) return [];
  // Through JSON, to drop the keys that have no value.
  return [
    { title: titleOf(found), path: found.section.path, settings: JSON.parse(JSON.stringify(found.section.settings)) },
  ];
}

/** Where Node, Angular, Vite and Python serve by default. */
const DEV_SERVER_PORTS = ["3000-3999", 4200, "5173-5179", 8000];

/** None for an instance that has or had a guard, which this one might loosen. */
export function starterGuard(instance: Instance): Offer[] {
  if (instance.has("guard") || missingGuard(instance)) return [];
  const title =
    "A starter guard: a risky change waits for you, unless it is a short, protected share; no database may be opened to the internet";
  const rules = [
    { audience: "internet", sensitive: ["database"], deny: true },
    { audience: "internet", ports: NEVER_PUBLIC, deny: true },
  ];
  const autoApprove = [{ audience: "internet", ports: DEV_SERVER_PORTS, requireProtection: true, maxTtl: "2h" }];
  const settings = { approval: "human", autoApprove, rules };
  return [{ title, path: ["guard"], settings }];
}

export function probeOffer(instance: Instance): Offer[] {
  const title =
    "Probes: netwright may send an anonymous request to each entry of its map, to see that it works and is protected";
  return instance.has("probe") ? [] : [{ title, path: ["probe"], settings: {} }];
}

export function textOfOffer({ title, path, settings }: Offer): string {
  const yaml = stringify(
    path.reduceRight((inner, key) => ({ [key]: inner }), settings),
    { lineWidth: 0 },
  );
  // A list of plain values reads better on one line.
  const short = yaml.replace(
    /:\n((?: +- [\w./@-]+\n)+)/g,
    (_all, items: string) => `: [${items.match(/[\w./@-]+$/gm)?.join(", ")}]\n`,
  );
  return `${title}\n${short.trimEnd().replace(/^/gm, "    ")}`;
}

/** Adds them to netwright.yaml, whose other bytes stay, once the result is known to be valid. */
export async function acceptOffers(
  { instance, registry, actor }: Context,
  offers: readonly Offer[],
  tool: string,
): Promise<void> {
  const path = instance.path(SETTINGS_FILE);
  const file = { path, text: "version: 1\n", encoding: UTF8, ...(await readText(path)) };
  let { text } = file;
  for (const offer of offers) {
    const [section = "", key] = offer.path;
    const present = valueAt(yamlFormat.parse(text, SETTINGS_FILE).data, [section]);
    const value = key === undefined ? offer.settings : { ...(isRecord(present) && present), [key]: offer.settings };
    text = yamlFormat.set(withoutExample(text, section), SETTINGS_FILE, [section], value);
  }
  const settings = yamlFormat.parse(text, SETTINGS_FILE);
  await registry.checkSettings(new Instance(instance.dir, instance.env, settings));
  await saveEdits(instance, [{ file, text }], { create: true });
  const summary = `Add ${offers.map((offer) => offer.path.join(".")).join(", ")} to ${SETTINGS_FILE}`;
  await appendRecord(instance, { changeId: newChangeId(), status: "applied", tool, summary, actor });
  await noteGuard(new Instance(instance.dir, instance.env, settings, await fileStamp(path)), { editor: actor });
}
