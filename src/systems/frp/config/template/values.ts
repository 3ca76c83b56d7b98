import { z } from "zod";
import { type DataPath, valueAt, jsonIn } from "../../../../formats/data.js";
import { mapFields } from "../../../../formats/leaves.js";
import { yaml11Scalar } from "../../../../formats/yaml/yaml-1.1.js";
import type { Environment } from "../../../../instance/instance.js";
import { evaluate } from "./evaluate.js";
import { parseTemplate } from "./parse.js";

export const templated = z.object({
  /** As written, with template text in the strings that `slots` names. In any other string, "{{" is just text. */
  fields: z.record(z.string(), z.unknown()),
  /** A `bare` template stands outside quotes, so what it prints may be a number, a boolean or a list. */
  slots: z.array(z.object({ path: z.array(z.union([z.string(), z.int()])), bare: z.boolean() })),
});

export type Templated = z.output<typeof templated>;

export interface Filled {
  fields: Record<string, unknown>;
  /** Where a template has no value here, as when its variable is not set. Those values keep their template text. */
  unset: DataPath[];
}

export function slotFinder(slots: Templated["slots"]): (path: DataPath) => Templated["slots"][number] | undefined {
  const byPath = new Map(slots.map((slot) => [JSON.stringify(slot.path), slot]));
  return (path) => byPath.get(JSON.stringify(path));
}

function bareValue(text: string): unknown {
  const json = jsonIn(text);
  return json === undefined ? yaml11Scalar(text, text.replace(/^'(.*)'$/, "$1")) : json;
}

/** What frp would read, if its environment is this one. */
export function fill({ fields, slots }: Templated, env: Environment): Filled {
  const unset: DataPath[] = [];
  if (slots.length === 0) return { fields, unset };
  const slotAt = slotFinder(slots);
  const filled = mapFields(fields, (text, path) => {
    const slot = slotAt(path);
    if (!slot || typeof text !== "string") return text;
    const file = path.join(".");
    const { pieces, gaps } = evaluate({ text, file, nodes: parseTemplate(text, file) }, env);
    const value = pieces.map((piece) => piece.text).join("");
    if (gaps.size > 0) unset.push(path);
    return gaps.size > 0 ? text : slot.bare ? bareValue(value) : value;
  });
  return { fields: filled, unset };
}

/** A template stays one only where it is left as it was, so no new text can become template code. */
export function withFields(earlier: Templated, fields: Record<string, unknown>): Templated {
  return { fields, slots: earlier.slots.filter(({ path }) => valueAt(fields, path) === valueAt(earlier.fields, path)) };
}
