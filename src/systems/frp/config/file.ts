import { extname } from "node:path";
import { Failure, messageOf, SyntaxFailure } from "../../../errors.js";
import { type DataPath, isRecord } from "../../../formats/data.js";
import type { Format, ParsedDocument } from "../../../formats/format.js";
import { jsonFormat } from "../../../formats/json/index.js";
import { type DecodedText, lineAt } from "../../../formats/text.js";
import { tomlFormat } from "../../../formats/toml/index.js";
import { yaml11Format } from "../../../formats/yaml/index.js";
import { readYaml } from "../../../formats/yaml/parse.js";
import { yaml11Scalar } from "../../../formats/yaml/yaml-1.1.js";
import type { Environment } from "../../../instance/instance.js";
import { type Fields, respell, respellEntry, type Section, SECTIONS } from "../entries/keys.js";
import type { Role } from "../role.js";
import { FILE_SCHEMAS } from "./file-keys.js";
import { COMMON_SECTION, type LineFault, parseLegacy } from "./legacy.js";
import { registerSecretsIn } from "./secrets.js";
import { type Expansion, StandIns, type Syntax } from "./template/stand-ins.js";
import { fill, type Filled, type Templated } from "./template/values.js";

export const FORMATS: Record<Exclude<Syntax, "ini">, Format> = {
  toml: tomlFormat,
  yaml: yaml11Format,
  json: jsonFormat,
};

/** What frp reads, with keys in their usual case. */
export interface Definition extends Filled {
  section: Section;
  name: string;
}

/** A proxy or a visitor in a file. */
export interface Entry extends Definition {
  written: Templated;
  index: number;
  file: ConfigFile;
}

export interface FileSource extends DecodedText {
  path: string;
  /** What messages call it. */
  name: string;
}

export interface ConfigFile extends FileSource {
  syntax: Syntax;
  /** Everything in the file but its entries. */
  top: Filled;
  written: Templated;
  entries: Entry[];
  /** The text after its templates have run. */
  expansion: Expansion;
  lineFaults: LineFault[];
  /** The key of a list of entries, when it is written in another case. */
  misspelt?: string;
  lineOf(path: DataPath): number;
}

export function define(section: Section, written: Templated, env: Environment): Definition {
  const { fields, unset } = fill(written, env);
  registerSecretsIn({ fields, unset });
  const spelt = respellEntry(section, fields);
  const { name } = spelt;
  return {
    section,
    name: typeof name === "string" || typeof name === "number" ? String(name) : "",
    fields: spelt,
    unset,
  };
}

/** frp tries TOML first, and then JSON or YAML, unless the name ends in .toml. */
export function syntaxOf(text: string, name: string): Exclude<Syntax, "ini"> {
  const extension = extname(name).toLowerCase();
  const first = /^[ \t]*([^\s#].*)/m.exec(text)?.[1] ?? "";
  if (extension === ".toml" || /^(\[\[?[\w. ]+\]\]?[ \t]*(#.*)?$|[\w.]+[ \t]*=)/.test(first)) return "toml";
  if (extension === ".json") return /^\s*(?:[{/]|$)/.test(text) ? "json" : "yaml";
  return first.startsWith("{") && !/^\.ya?ml$/.test(extension) ? "json" : "yaml";
}

type Parsed = ParsedDocument & { lineFaults?: LineFault[] };

/** frp takes the last value of a repeated key. No edit of such a file could be trusted, so it is only read. */
function parseModern(syntax: Exclude<Syntax, "ini">, text: string, name: string): Parsed {
  try {
    return FORMATS[syntax].parse(text, name);
  } catch (error) {
    if (!(error instanceof SyntaxFailure) || !error.repeated) throw error;
    const message = `${error.repeated === "key" ? "This key is repeated, and frp takes its last value" : "frp ignores this second document"}. netwright does not edit the file until that is mended.`;
    const document = readYaml(text, name, false, { plain: yaml11Scalar, lenient: true });
    return { ...document, lineFaults: [{ faultClass: "warning", line: error.line, message }] };
  }
}

/** Where other text starts after a whole JSON value, if any does. Go reads the first value alone. */
export function endOfFirstValue(text: string): number | undefined {
  try {
    JSON.parse(text);
    return undefined;
  } catch (error) {
    return (
      Number(/^Unexpected non-whitespace character after JSON at position (\d+)/.exec(messageOf(error))?.[1]) ||
      undefined
    );
  }
}

function parseAs(syntax: Syntax, text: string, name: string, role: Role): Parsed {
  const end = syntax === "json" ? endOfFirstValue(text) : undefined;
  if (end !== undefined) {
    const message = "frp ignores what follows the closing brace. netwright does not edit the file until that is gone.";
    return {
      ...parseModern("json", text.slice(0, end), name),
      lineFaults: [{ faultClass: "warning", line: lineAt(text, end), message }],
    };
  }
  if (syntax !== "ini") return parseModern(syntax, text, name);
  const common = text.search(COMMON_SECTION);
  if (common === -1 || !/^[ \t]*\[\[/m.test(text)) return parseLegacy(text, name, role);
  const message = `${name}:${lineAt(text, common)}: [common] makes frp read this TOML file as legacy INI, which silently drops auth.token and every proxy.`;
  throw new Failure("invalid_input", message, "Delete that line.");
}

/** `legacy` is for an included file, which takes the format of the main one. */
export function parseConfigFile(source: FileSource, role: Role, env: Environment, legacy?: boolean): ConfigFile {
  const standIns = new StandIns(source.name);
  const expansion = standIns.expand(source.text, env);
  const syntax = (legacy ?? COMMON_SECTION.test(expansion.text)) ? "ini" : syntaxOf(expansion.text, source.name);
  let document: ReturnType<typeof parseAs>;
  try {
    document = parseAs(syntax, expansion.text, source.name, role);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    const message = error.message.replace(/:(\d+):/, (_all, line: string) => `:${expansion.sourceLine(Number(line))}:`);
    throw new Failure(error.code, message, error.hint);
  }
  const parsed = document.data ?? {};
  if (!isRecord(parsed)) throw new Failure("invalid_input", `${source.name}:1: the file must hold keys and values.`);
  // frp takes "Proxies" for "proxies".
  const sectionFor = (key: string): string => SECTIONS.find((section) => section === key.toLowerCase()) ?? key;
  const data = Object.fromEntries(Object.entries(parsed).map(([key, value]) => [sectionFor(key), value]));
  const misspelt = Object.keys(parsed).find((key) => sectionFor(key) !== key);

  const lists = role === "client" ? SECTIONS.filter((section) => Array.isArray(data[section])) : [];
  // frp skips YAML keys that start with a dot, which is where people keep anchors.
  const isSetting = (key: string): boolean =>
    !lists.some((list) => list === key) && !(syntax === "yaml" && key.startsWith("."));
  const top = fill(standIns.read(Object.fromEntries(Object.entries(data).filter(([key]) => isSetting(key)))), env);
  registerSecretsIn(top);
  const file: ConfigFile = {
    ...source,
    syntax,
    top: { ...top, fields: respell(FILE_SCHEMAS[role], top.fields) },
    written: standIns.read(data),
    entries: [],
    expansion,
    lineFaults: [
      ...expansion.faults.map(({ refused, ...rest }): LineFault => ({
        ...rest,
        faultClass: refused ? "reading" : "error",
      })),
      ...(document.lineFaults ?? []).map((each) => ({ ...each, line: expansion.sourceLine(each.line) })),
    ],
    misspelt,
    lineOf: (path) =>
      expansion.sourceLine(
        document.lineOf(misspelt && path[0] === sectionFor(misspelt) ? path.with(0, misspelt) : path),
      ),
  };
  file.entries = lists.flatMap((section) =>
    itemsOf(data, section).map((item, index): Entry => {
      const written = standIns.read(item);
      return { ...define(section, written, env), written, index, file };
    }),
  );
  return file;
}

/** An item that is not a table counts as an empty one, so that positions stay right. */
export function itemsOf(data: unknown, section: Section): Fields[] {
  const list = isRecord(data) ? data[section] : undefined;
  return Array.isArray(list) ? list.map((item: unknown) => (isRecord(item) ? item : {})) : [];
}
