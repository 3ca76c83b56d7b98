import { dirname, resolve } from "node:path";
import { jsonFormat } from "../../../formats/json/index.js";
import type { HttpClient } from "../../../http/client.js";
import { readText } from "../../../instance/files.js";
import { type Config, isEnabled } from "../config/config.js";
import { define, type Definition, itemsOf } from "../config/file.js";
import { textAt } from "../entries/facts.js";
import { type Fields, type Section, SECTIONS } from "../entries/keys.js";
import { storedFields } from "./api.js";

/** An entry as frpc reports it, in which no text is a template. */
export function definitionOf(section: Section, fields: Fields): Definition {
  return define(section, { fields, slots: [] }, {});
}

async function inStoreFile({ main }: Config): Promise<(section: Section) => Fields[]> {
  const name = textAt(main.top.fields, "store", "path");
  const file = name ? await readText(resolve(dirname(main.path), name)) : undefined;
  const data = name && file?.text.trim() ? jsonFormat.parse(file.text, name).data : {};
  return (section) => itemsOf(data, section);
}

/** The enabled entries of frpc's own store, which override the file's. Without `admin`, its file is read. */
export async function storeEntries(config: Config, admin?: HttpClient): Promise<Definition[]> {
  const list = admin ? (section: Section) => storedFields(admin, section) : await inStoreFile(config);
  const entries: Definition[] = [];
  for (const section of SECTIONS) entries.push(...(await list(section)).map((fields) => definitionOf(section, fields)));
  return entries.filter((entry) => isEnabled(config, entry));
}
