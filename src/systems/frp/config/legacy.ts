import { z } from "zod";
import { Failure } from "../../../errors.js";
import { type DataPath, isRecord, mergePatch } from "../../../formats/data.js";
import type { ParsedDocument } from "../../../formats/format.js";
import { iniFormat } from "../../../formats/ini/index.js";
import { bareSchema, childSchema } from "../../../formats/schema-shape.js";
import { entrySchema, type Fields, type Section } from "../entries/keys.js";
import type { Role } from "../role.js";
import { FILE_SCHEMAS } from "./file-keys.js";
import { CLIENT_KEYS, ENTRY_KEYS, type LegacyKeys, SERVER_KEYS, SERVER_PLUGIN_KEYS } from "./legacy-keys.js";
import { parseNumberRange } from "./number-range.js";

type Schema = z.core.$ZodType | undefined;
type Pairs = Record<string, string>;

export interface LegacyDocument extends ParsedDocument {
  /** Keys that frp passes over without a word. */
  ignored: { key: string; line: number }[];
}

const sections = z.record(z.string(), z.record(z.string(), z.string()));
const BOOLEANS: [RegExp, boolean][] = [
  [/^(1|t|true|y|yes|on)$/i, true],
  [/^(0|f|false|n|no|off)$/i, false],
];
const isOn = (value = ""): boolean => BOOLEANS.find(([spelling]) => spelling.test(value))?.[1] === true;

/** frp reads any file with this section as INI, whatever its name. */
export const COMMON_SECTION = /^[ \t]*\[common\]/m;

function portRange(text: string): Fields {
  const [start, end] = text.split("-").map(Number);
  return end === undefined ? { single: start } : { start, end };
}

/** A value that does not fit its key stays text, for validation to report. A number may stand in for a template. */
function typed(schema: Schema, text: string): unknown {
  const bare = bareSchema(schema);
  if (bare instanceof z.ZodArray) {
    const items = text.split(",").flatMap((item) => item.trim() || []);
    return bareSchema(bare.element) instanceof z.ZodObject ? items.map(portRange) : items;
  }
  if (!(bare instanceof z.ZodBoolean || bare instanceof z.ZodNumber)) return text;
  const flag = bare instanceof z.ZodBoolean ? BOOLEANS.find(([spelling]) => spelling.test(text))?.[1] : undefined;
  return flag ?? (/^-?\d+$/.test(text) ? Number(text) : text);
}

function pathFor(keys: LegacyKeys, key: string): string[] | undefined {
  if (Object.hasOwn(keys, key)) return keys[key]?.split(".");
  const family = Object.entries(keys).find(([name]) => name.endsWith("*") && key.startsWith(name.slice(0, -1)));
  return family && [...family[1].split("."), key.slice(family[0].length - 1)];
}

function convert(pairs: Pairs, keys: LegacyKeys, schema: Schema, ignore: (key: string) => void): Fields {
  let fields: Fields = {};
  for (const [key, written] of Object.entries(pairs)) {
    const text = written.replace(/^(["'`])([^"'`]*)\1$/, "$2");
    const path = pathFor(keys, key);
    const target = path?.reduce<Schema>(childSchema, schema);
    if (!path || !target) ignore(key);
    else if (text !== "") {
      const patch = path.reduceRight<unknown>((value, name) => ({ [name]: value }), typed(target, text));
      if (isRecord(patch)) fields = mergePatch(fields, patch);
    }
  }
  return fields;
}

function convertCommon(pairs: Pairs, role: Role, ignore: (key: string) => void): Fields {
  const { authenticate_heartbeats, authenticate_new_work_conns, dashboard_tls_mode, log_way: _way, ...rest } = pairs;
  let fields = convert(rest, role === "client" ? CLIENT_KEYS : SERVER_KEYS, FILE_SCHEMAS[role], ignore);
  const scopes = { HeartBeats: authenticate_heartbeats, NewWorkConns: authenticate_new_work_conns };
  const additionalScopes = Object.entries(scopes).flatMap(([scope, value]) => (isOn(value) ? scope : []));
  if (additionalScopes.length > 0) fields = mergePatch(fields, { auth: { additionalScopes } });
  if (role === "client" || !pairs.dashboard_port) return fields;
  // In INI the dashboard binds every address by default; in the newer formats, loopback.
  const addr = pairs.dashboard_addr ? undefined : "0.0.0.0";
  return mergePatch(fields, { webServer: { addr, tls: isOn(dashboard_tls_mode) ? undefined : null } });
}

/** `[range:name]` stands for one proxy for each pair of ports. */
function expandRange(name: string, pairs: Pairs, place: string): [string, Pairs][] {
  if (!name.startsWith("range:")) return [[name, pairs]];
  const [local, remote] = [pairs.local_port, pairs.remote_port].map((ports = "") => parseNumberRange(ports));
  if (!local || local.length !== remote?.length || [...local, ...remote].some((port) => port > 65_535)) {
    const message = `${place}: [${name}] needs as many ports in local_port as in remote_port, written without templates.`;
    throw new Failure("invalid_input", message);
  }
  return local.map((port, index) => [
    `${name.slice("range:".length).trim()}_${index}`,
    { ...pairs, local_port: String(port), remote_port: String(remote[index]) },
  ]);
}

/** A legacy INI file, as the data that its TOML twin would hold. */
export function parseLegacy(text: string, file: string, role: Role): LegacyDocument {
  const ini = iniFormat.parse(text, file);
  const ignored = new Map<number, string>();
  const ignoreIn = (section: string) => (key: string) => void ignored.set(ini.lineOf([section, key]), key);
  const { common = {}, "": loose = {}, ...others } = sections.parse(ini.data);
  Object.keys(loose).forEach(ignoreIn(""));
  const lists: Record<string, { fields: Fields; section: string }[]> = {};
  for (const [section, written] of Object.entries(others)) {
    if (role === "server") {
      if (!section.startsWith("plugin.")) continue;
      const schema = childSchema(childSchema(FILE_SCHEMAS.server, "httpPlugins"), 0);
      const fields = convert(written, SERVER_PLUGIN_KEYS, schema, ignoreIn(section));
      (lists.httpPlugins ??= []).push({ section, fields: { name: section.slice("plugin.".length), ...fields } });
      continue;
    }
    for (const [name, { role: side, ...pairs }] of expandRange(section, written, `${file}:${ini.lineOf([section])}`)) {
      const list: Section = side === "visitor" ? "visitors" : "proxies";
      const type = pairs.type || "tcp";
      const schema = entrySchema(list, { type, plugin: { type: pairs.plugin } });
      const fields = { name, type, ...convert(pairs, ENTRY_KEYS, schema, ignoreIn(section)) };
      (lists[list] ??= []).push({ section, fields });
    }
  }
  const lineOf = (path: DataPath): number => {
    const section = lists[String(path[0])]?.[Number(path[1])]?.section;
    const keys = section ? ENTRY_KEYS : role === "client" ? CLIENT_KEYS : SERVER_KEYS;
    const dotted = path
      .slice(section ? 2 : 0)
      .filter((key) => typeof key === "string")
      .join(".");
    return ini.lineOf([section ?? "common", Object.keys(keys).find((key) => keys[key] === dotted) ?? ""]);
  };
  const entries = Object.entries(lists).map(([list, items]) => [list, items.map(({ fields }) => fields)]);
  const data = { ...convertCommon(common, role, ignoreIn("common")), ...Object.fromEntries(entries) };
  return { data, lineOf, ignored: [...ignored].map(([line, key]) => ({ key, line })) };
}
