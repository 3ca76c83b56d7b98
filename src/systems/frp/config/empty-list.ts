import { z } from "zod";
import { valueAt } from "../../../formats/data.js";
import { digestOf } from "../../../formats/digest.js";
import { emptyListLine } from "../../../formats/yaml/empty-list.js";
import type { Instance } from "../../../instance/instance.js";
import { recordStore } from "../../../instance/record-store.js";
import type { Section } from "../entries/keys.js";
import type { FileEditor } from "./file-editor.js";
import type { ConfigFile } from "./file.js";

// In YAML and JSON a list with no entries may be absent, null or []. Once it has one, the file no longer tells which
// it was, so that is kept here for when the last entry goes.
const forms = recordStore("frp-empty-lists", z.object({ absent: z.boolean(), yaml: z.string().optional() }));

const nameOf = ({ path }: ConfigFile, section: Section): string => `${section}-${digestOf(path, 32)}`;

/** Notes how a list was written when it gets its first entry, and writes it so again when it loses its last. */
export async function keepEmptyForm(instance: Instance, editor: FileEditor, section: Section): Promise<void> {
  const { file } = editor;
  if (file.syntax === "toml") return;
  const wasEmpty = !file.entries.some((entry) => entry.section === section);
  if (wasEmpty === (editor.listAt(section).length === 0)) return;
  if (wasEmpty) {
    const absent = valueAt(file.written.fields, [section]) === undefined;
    return forms.write(instance, nameOf(file, section), { absent, yaml: emptyListLine(section).exec(file.text)?.[0] });
  }
  const form = await forms.read(instance, nameOf(file, section));
  if (form?.absent) editor.remove([section]);
  else if (form?.yaml) editor.respell(emptyListLine(section), form.yaml);
}
