import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { isRecord } from "../../../formats/data.js";
import { mapFields } from "../../../formats/leaves.js";
import { bareSchema, childSchema } from "../../../formats/schema-shape.js";
import { yamlFormat } from "../../../formats/yaml/index.js";
import { yaml11Scalar } from "../../../formats/yaml/yaml-1.1.js";
import { LIMITS } from "../../../limits.js";
import { FORMATS, syntaxOf } from "../config/file.js";
import { COMMON_SECTION, parseLegacy } from "../config/legacy.js";
import { registerSecretsIn } from "../config/secrets.js";
import { textAt } from "./facts.js";
import { fromFrpdeck, PLACEHOLDER } from "./frpdeck.js";
import { entrySchema, type Fields, type Section, SECTIONS } from "./keys.js";
import { planAddition, sectionOf } from "./plans.js";

const TEXT = "text";

function parseText(text: string): unknown {
  if (COMMON_SECTION.test(text)) return parseLegacy(text, TEXT, "client").data;
  const syntax = syntaxOf(text, TEXT);
  return (syntax === "yaml" ? yamlFormat : FORMATS[syntax]).parse(text, TEXT).data;
}

/** `enabled: no` is false, as for frp, but `name: off` stays a name, as for frpdeck. */
function withYamlFlags(section: Section, fields: Fields): Fields {
  return mapFields(fields, (leaf, path) => {
    const schema = bareSchema(path.reduce<z.core.$ZodType | undefined>(childSchema, entrySchema(section, {})));
    return typeof leaf === "string" && schema instanceof z.ZodBoolean ? yaml11Scalar(leaf, leaf) : leaf;
  });
}

/** Takes a client file, a list of entries or one entry. */
function entriesIn(data: unknown): { section?: Section; item: unknown }[] {
  if (Array.isArray(data)) return data.map((item: unknown) => ({ item }));
  if (!isRecord(data)) return [];
  if (data.name !== undefined) return [{ item: data }];
  return SECTIONS.flatMap((section) => {
    const list = data[section] ?? [];
    if (!Array.isArray(list)) throw new Failure("invalid_input", `In the text, "${section}" must be a list.`);
    return list.map((item: unknown) => ({ section, item }));
  });
}

/** Adds all of the entries in a text, or none. */
export async function planImport(context: Context, draft: Draft, text: string, replace: boolean): Promise<Plan> {
  const data = parseText(text.replace(/^\ufeff/, ""));
  registerSecretsIn({ fields: { data }, unset: [] });
  const found = entriesIn(data);
  if (found.length === 0)
    throw new Failure(
      "invalid_input",
      "The text holds no proxy or visitor.",
      'Give a "proxies" list, or the keys of one proxy.',
    );
  if (found.length > LIMITS.batchWrites) {
    throw new Failure(
      "too_large",
      `The text has ${found.length} entries; one import takes ${LIMITS.batchWrites}.`,
      "Import it in parts.",
    );
  }
  const warnings: Plan["warnings"] = [];
  const seen = new Set<string>();
  for (const [index, { section: listed, item }] of found.entries()) {
    if (!isRecord(item))
      throw new Failure("invalid_input", `Entry ${index + 1} of the text must hold keys and values.`);
    const fields: Fields = fromFrpdeck(item);
    const [section, name] = [listed ?? sectionOf(fields), textAt(fields, "name")];
    if (JSON.stringify(fields).includes(PLACEHOLDER)) {
      warnings.push(`"${name}" was left out: it still has a ${PLACEHOLDER} placeholder.`);
      continue;
    }
    if (seen.has(`${section} ${name}`)) throw new Failure("invalid_input", `The text has "${name}" twice.`);
    seen.add(`${section} ${name}`);
    warnings.push(
      ...((await planAddition(context, draft, section, withYamlFlags(section, fields), replace)).warnings ?? []),
    );
  }
  if (seen.size === 0)
    throw new Failure("invalid_input", `Every entry still has a ${PLACEHOLDER} placeholder.`, "Fill them in first.");
  const settings =
    isRecord(data) && data.name === undefined
      ? Object.keys(data).filter((key) => key !== "proxies" && key !== "visitors")
      : [];
  if (settings.length > 0)
    warnings.push(`Only proxies and visitors are imported, not ${settings.slice(0, 10).join(", ")}.`);
  if (text.includes("{{")) warnings.push('Templates are not imported: "{{" is written as plain text.');
  return { summary: `Import ${seen.size} frp ${seen.size === 1 ? "entry" : "entries"}`, warnings };
}
