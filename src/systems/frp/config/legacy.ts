import { z } from "zod";
import { Failure } from "../../../errors.js";
import { type DataPath, isRecord, mergePatch } from "../../../formats/data.js";
import type { ParsedDocument } from "../../../formats/format.js";
import { iniFormat } from "../../../formats/ini/index.js";
import { bareSchema, childSchema } from "../../../formats/schema-shape.js";
import { yaml11Scalar } from "../../../formats/yaml/yaml-1.1.js";
import { entrySchema, type Fields, type Section } from "../entries/keys.js";
import type { Role } from "../role.js";
import { FILE_SCHEMAS } from "./file-keys.js";
import { CLIENT_KEYS, ENTRY_KEYS, type LegacyKeys, SERVER_KEYS, SERVER_PLUGIN_KEYS } from "./legacy-keys.js";
import { parseNumberRange } from "./number-range.js";

/** A fault that was met while reading, at a line and not at a key. */
export interface LineFault {
  faultClass: "reading" | "error" | "warning";
  line: number;
  message: string;
}

type Schema = z.core.$ZodType | undefined;
type Pairs = Record<string, string>;

export interface LegacyDocument extends ParsedDocument {
  lineFaults: LineFault[];
}

const sections = z.record(z.string(), z.record(z.string(), z.string()));
const BOOLEANS: [RegExp, boolean][] = [
  [/^(1|t|T|true|True|TRUE|y|yes|Yes|YES|on|On|ON)$/, true],
  [/^(0|f|F|false|False|FALSE|n|no|No|NO|off|Off|OFF)$/, false],
];
const STAND_IN = /^\d{12}$/;
const isOn = (value = ""): boolean => BOOLEANS.find(([spelling]) => spelling.test(value))?.[1] === true;

/** frp reads any file with this section as INI, whatever its name. */
export const COMMON_SECTION = /^[ \t]*\[common\]/m;

function portRange(text: string): Fields {
  const [start, end] = text.split("-").map(Number);
  return end === undefined ? { single: start } : { start, end };
}

/** Undefined for a value that does not fit its key, which frp passes over. A number may stand in for a template. */
function typed(schema: Schema, text: string): unknown {
  const bare = bareSchema(schema);
  if (bare instanceof z.ZodArray) {
    const items = (text.match(/(?:\\.|[^,])+/g) ?? []).flatMap((item) => item.replace(/\\([,\\])/g, "$1").trim() || []);
    return bareSchema(bare.element) instanceof z.ZodObject ? items.map(portRange) : items;
  }
  if (!(bare instanceof z.ZodBoolean || bare instanceof z.ZodNumber)) return text;
  const flag = bare instanceof z.ZodBoolean ? BOOLEANS.find(([spelling]) => spelling.test(text))?.[1] : undefined;
  const number = /^[-+]?(?:0|[1-9]\d*|0[0-7]+|0x[\da-f]+)$/i.test(text) ? Number(yaml11Scalar(text, text)) : undefined;
  return bare instanceof z.ZodNumber || STAND_IN.test(text) ? number : flag;
}

function pathFor(keys: LegacyKeys, key: string): string[] | undefined {
  if (Object.hasOwn(keys, key)) return keys[key]?.split(".");
  const family = Object.entries(keys).find(([name]) => name.endsWith("*") && key.startsWith(name.slice(0, -1)));
  return family && [...family[1].split("."), key.slice(family[0].length - 1)];
}

/**
 * frp drops backticks and triple quotes, with whatever follows the closing ones. It drops a pair of single or double
 * quotes only if the value has no other quote of that sort.
 */
function unquoted(written: string): string {
  const [, ...insides] = /^(?:"""(.*)""".*|`(.*)`.*|"([^"]*)"|'([^']*)')$/.exec(written) ?? [];
  return insides.find((inside) => inside !== undefined) ?? written;
}

function convert(pairs: Pairs, keys: LegacyKeys, schema: Schema, ignore: (key: string) => void): Fields {
  let fields: Fields = {};
  for (const [key, written] of Object.entries(pairs)) {
    const text = unquoted(written);
    const path = pathFor(keys, key);
    const target = path?.reduce<Schema>(childSchema, schema);
    const value = text && target ? typed(target, text) : text;
    if (!path || !target || value === undefined) ignore(key);
    else if (text !== "") {
      const patch = path.reduceRight<unknown>((inner, name) => ({ [name]: inner }), value);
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

/** frp takes a key that `[a.b]` lacks from `[a]`, except those whose names are the user's to choose. */
function inheritedBy(name: string, all: ReadonlyMap<string, Pairs>): Pairs {
  const parents = [...name.slice(0, 1000).matchAll(/\./g)].map(({ index }) => all.get(name.slice(0, index)) ?? {});
  const pairs = parents.flatMap((parent) => Object.entries(parent));
  return Object.fromEntries(pairs.filter(([key]) => !/^(?:meta|header|plugin)_/.test(key)));
}

function lineFaultsOf(text: string, ignored: ReadonlyMap<number, string>): LineFault[] {
  return text.split("\n").flatMap((content, index): LineFault[] => {
    const [line, key] = [index + 1, ignored.get(index + 1)];
    if (/^[ \t]*[\w-]+[ \t]*=.*\s[#;]/.test(content)) {
      const message = `frp reads this comment as part of the value${key ? `, and so ignores "${key}"` : ""}.`;
      return [{ faultClass: "warning", line, message }];
    }
    if (key === undefined) return [];
    return /[.A-Z]/.test(key) && !/^(?:meta|header|plugin_header)_/.test(key)
      ? [
          {
            faultClass: "error",
            line,
            message: `[common] makes frp read this file as legacy INI, so it ignores "${key}".`,
          },
        ]
      : [
          {
            faultClass: "warning",
            line,
            message: `"${key}" is left out by frp, which does not know the key or its value.`,
          },
        ];
  });
}

/** A legacy INI file, as the data that its TOML twin would hold. */
export function parseLegacy(source: string, file: string, role: Role): LegacyDocument {
  // frp also takes "key: value". It takes a key alone for "key = true" only in an included file, which has no [common].
  const spelt = source.replace(/^([ \t]*[\w.-]+[ \t]*):/gm, "$1=");
  const text = COMMON_SECTION.test(spelt) ? spelt : spelt.replace(/^[ \t]*[\w.-]+(?=[ \t]*\r?$)/gm, "$& = true");
  const ini = iniFormat.parse(text, file);
  const ignored = new Map<number, string>();
  const parsed = sections.parse(ini.data);
  const all = new Map(Object.entries(parsed));
  const ignoreIn = (section: string) => (key: string) => {
    if (Object.hasOwn(all.get(section) ?? {}, key)) ignored.set(ini.lineOf([section, key]), key);
  };
  const { common = {}, "": loose = {}, DEFAULT: _default, ...others } = parsed;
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
    const place = `${file}:${ini.lineOf([section])}`;
    for (const [name, own] of expandRange(section, written, place)) {
      const { role: side, ...pairs }: Pairs = { ...inheritedBy(name, all), ...own };
      if (side && side !== "visitor" && side !== "server")
        throw new Failure("invalid_input", `${place}: the role of [${name}] must be "server" or "visitor".`);
      const list: Section = side === "visitor" ? "visitors" : "proxies";
      const type = pairs.type || (side === "visitor" ? undefined : "tcp");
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
  return { data, lineOf, lineFaults: lineFaultsOf(text, ignored) };
}
