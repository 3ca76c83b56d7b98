import { join } from "node:path";
import { Failure } from "../../../errors.js";
import { isRecord, valueAt } from "../../../formats/data.js";
import { withoutEmptyTables } from "../../../formats/toml/index.js";
import { yamlFormat } from "../../../formats/yaml/index.js";
import { readText } from "../../../instance/files.js";
import type { Fields } from "./keys.js";

const RENAMED = new Map([
  ["local_ip", "localIP"],
  ["local_port", "localPort"],
  ["remote_port", "remotePort"],
  ["custom_domains", "customDomains"],
  ["use_encryption", "useEncryption"],
  ["use_compression", "useCompression"],
  ["bandwidth_limit", "bandwidthLimit"],
  ["bandwidth_limit_mode", "bandwidthLimitMode"],
]);

export const PLACEHOLDER = "PLEASE_FILL_";

function renamed(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [RENAMED.get(key) ?? key, value]));
}

/** frp has no description, so it becomes an annotation. An entry in frp's own keys passes unchanged. */
export function fromFrpdeck(entry: Fields): Fields {
  if (!Object.keys(entry).some((key) => RENAMED.has(key))) return entry;
  const { description, transport, annotations, ...rest } = renamed(entry);
  const fields = withoutEmptyTables({
    ...rest,
    transport: isRecord(transport) ? renamed(transport) : transport,
    annotations: description ? { description, ...(isRecord(annotations) ? annotations : {}) } : annotations,
  });
  return isRecord(fields) ? fields : entry;
}

/** The text of the proxies.yaml of a frpdeck client instance. */
export async function readFrpdeck(folder: string): Promise<string> {
  const proxies = await readText(join(folder, "proxies.yaml"));
  if (proxies) return proxies.text;
  const node = await readText(join(folder, "node.yaml"));
  if (node && valueAt(yamlFormat.parse(node.text, "node.yaml").data, ["role"]) === "server") {
    const hint = 'Adopt the frps.toml that it generated: "netwright frp init --server --config FILE".';
    throw new Failure("invalid_input", `${folder} is a frpdeck server instance, which has no proxies.`, hint);
  }
  throw new Failure("not_found", `${folder} has no proxies.yaml, so it is not a frpdeck client instance.`);
}
