import { checkFeature } from "../changes/guard/guard.js";
import { Failure, failureAt } from "../errors.js";
import { tidyArguments } from "../formats/arguments.js";
import { type DataPath, describePath, isRecord, valueAt } from "../formats/data.js";
import { mapLeaves, samePath } from "../formats/leaves.js";
import { once } from "../formats/maps.js";
import { validateDocument } from "../formats/validation.js";
import { parseYaml } from "../formats/yaml/parse.js";
import { LIMITS } from "../limits.js";
import { suggestsSecret } from "../secrets/mask.js";
import { MASK, registerSecret } from "../secrets/scrub.js";
import { type Entry, type Section } from "../systems/section-source.js";
import { secretPlaces } from "./secrets.js";
import {
  type FileContext,
  fileSchema,
  fixedSections,
  labelOf,
  loadSources,
  sectionsOn,
  type Source,
  keyOf,
} from "./sections.js";

/** What errors call the file: the name of the argument. */
export const FILE = "text";

export interface Declared {
  source: Source;
  section: Section;
  /** By key, in the order of the file. */
  entries: Map<string, { entry: Entry; path: DataPath }>;
}

export interface NetworkFile {
  sections: Declared[];
  /** The same failure, with the line in front. */
  locate: (path: DataPath, error: unknown) => Failure;
}

function valueOfVariable({ instance, byPerson }: FileContext, name: string, fallback?: string): string {
  if (!byPerson)
    checkFeature(
      instance,
      `config.variable.${name}`,
      `\${${name}} reads a variable of this server, which may hold a secret.`,
    );
  const value = instance.env[name] || fallback;
  if (value === undefined)
    throw new Failure(
      "invalid_input",
      `The variable ${name} is not set.`,
      `Set it, or give a default: \${${name}:-VALUE}.`,
    );
  if (suggestsSecret(name)) registerSecret(value);
  return value;
}

/** Variables are put into values that are parsed already, so their text cannot add keys or entries. */
function withVariables(context: FileContext, fixed: Section[], data: unknown, locate: NetworkFile["locate"]): unknown {
  const secrets = once(() => new Set(secretPlaces(data).map(describePath)));
  return mapLeaves(data, (value, path) => {
    if (value === MASK)
      throw locate(path, new Failure("invalid_input", `"${MASK}" is a mask, not a value.`, "Give a reference."));
    if (typeof value !== "string" || (/^\$\{\w+\}$/.test(value) && secrets().has(describePath(path)))) return value;
    if (!value.includes("${")) return value;
    const section = fixed.find((own) => samePath(own.path, path));
    return value.replace(/\$\$\{|\$\{(\w+)(?::-([^}]*))?\}/g, (_whole, name?: string, fallback?: string) => {
      try {
        const text = name === undefined ? "${" : valueOfVariable(context, name, fallback);
        return section?.escapeVariable?.(text) ?? text;
      } catch (error) {
        throw locate(path, error);
      }
    });
  });
}

function entriesAt({ shape, path }: Section, value: unknown): { entry: Entry; path: DataPath }[] {
  if (shape === "value") return [{ entry: { value }, path }];
  if (isRecord(value))
    return Object.entries(value).map(([name, own]) => ({ entry: { name, value: own }, path: [...path, name] }));
  return (Array.isArray(value) ? value : [])
    .filter(isRecord)
    .map((entry, index) => ({ entry, path: [...path, index] }));
}

/** Reads and checks a whole file. Nothing of the network is read yet. */
export async function readNetworkFile(context: FileContext, text: string): Promise<NetworkFile> {
  const document = parseYaml(text.replace(/^\ufeff/, ""), FILE);
  const locate: NetworkFile["locate"] = (path, error) => failureAt(`${FILE}:${document.lineOf(path)}`, error);
  const refuse = (path: DataPath, message: string, hint?: string): Failure =>
    locate(path, new Failure("invalid_input", message, hint));
  const last = isRecord(document.data) ? Object.keys(document.data).at(-1) : undefined;
  if (last === undefined)
    throw refuse([], "The file is empty, or holds no keys.", '"netwright export" prints one to start from.');
  if (last !== "end") {
    const message = `${FILE}:${text.trimEnd().split("\n").length}: The file does not close with "end: true", so it may be cut off.`;
    throw new Failure("invalid_input", message, "If it is whole, make that its last line.");
  }
  const sources = await loadSources(context.systems);
  const fixed = fixedSections(sources);
  const schema = fileSchema(sources);
  const data = tidyArguments(schema, withVariables(context, fixed, document.data, locate));
  validateDocument(schema, { ...document, data }, FILE);

  const available: Omit<Declared, "entries">[] = [];
  for (const source of sources)
    for (const section of await sectionsOn(context.instance, source)) available.push({ source, section });
  const named = sources
    .flatMap(({ namedSections }) => namedSections?.key ?? [])
    .flatMap((key) => Object.keys(data[key] ?? {}).map((name) => [key, name]));
  for (const path of [...fixed.map((section) => section.path), ...named]) {
    if (valueAt(data, path) === undefined || available.some(({ section }) => samePath(section.path, path))) continue;
    const message = `"${describePath(path)}" is not set up on this instance.`;
    const hint = "Set it up in netwright.yaml, or take it out of the file.";
    throw locate(path, new Failure("not_configured", message, hint));
  }
  const sections = available
    .filter(({ section }) => valueAt(data, section.path) !== undefined)
    .map(({ source, section }): Declared => {
      const entries: Declared["entries"] = new Map();
      for (const item of entriesAt(section, valueAt(data, section.path))) {
        const key = keyOf(section, item.entry);
        if (entries.has(key)) throw refuse(item.path, `${labelOf(section, key)} is in the file twice.`);
        entries.set(key, item);
      }
      return { source, section, entries };
    });
  const count = sections.reduce((sum, { entries }) => sum + entries.size, 0);
  if (count > LIMITS.fileObjects) {
    const message = `The file has ${count} objects; the limit is ${LIMITS.fileObjects}.`;
    throw new Failure("too_large", message, "Give each system a file of its own.");
  }
  return { sections, locate };
}
