import type { z } from "zod";
import { type DataPath, describePath } from "../../../formats/data.js";
import { leavesOf } from "../../../formats/leaves.js";
import { childSchema } from "../../../formats/schema-shape.js";
import type { Definition } from "../config/file.js";
import type { Templated } from "../config/template/values.js";
import { entrySchema } from "../entries/keys.js";

/** What frpc fills in when it loads an entry. */
const DEFAULTS = new Map<string, unknown>([
  ["localIP", "127.0.0.1"],
  ["bindAddr", "127.0.0.1"],
  ["transport.bandwidthLimitMode", "client"],
  ["plugin.enableHTTP2", true],
  ["protocol", "quic"],
  ["maxRetriesAnHour", 8],
  ["minRetryInterval", 90],
  ["fallbackTimeoutMs", 1000],
]);

/** The values that say something: not empty, not a default, and not under a key of a newer release. */
function valuesOf({ section, fields }: Definition): Map<string, { value: unknown; path: DataPath }> {
  const schema = entrySchema(section, fields);
  const values = leavesOf(fields).flatMap(({ leaf, path }) => {
    const key = describePath(path);
    const value = key === "transport.bandwidthLimit" && typeof leaf === "string" ? leaf.trim() : leaf;
    const isDefault = value === DEFAULTS.get(key) || (!value && !(value === false && DEFAULTS.has(key)));
    const known = path.reduce<z.core.$ZodType | undefined>(childSchema, schema);
    return isDefault || !known || key === "enabled" || key === "name" ? [] : [[key, { value, path }] as const];
  });
  return new Map(values);
}

/**
 * The keys in which two versions of an entry differ for frpc. A key that a template fills is left out, since frpc's
 * environment decides its value.
 */
export function differingKeys(entry: Definition & { written?: Templated }, other: Definition): string[] {
  const [ours, theirs] = [valuesOf(entry), valuesOf(other)];
  const keyOf = (path: DataPath): string => describePath(path.slice(0, 2).filter((key) => typeof key === "string"));
  const templated = new Set(entry.written?.slots.map(({ path }) => keyOf(path).toLowerCase()));
  const keys = [...ours, ...theirs]
    .filter(([key]) => ours.get(key)?.value !== theirs.get(key)?.value)
    .map(([, { path }]) => keyOf(path));
  return [...new Set(keys)].filter((key) => !templated.has(key.toLowerCase()));
}
