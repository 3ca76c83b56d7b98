import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { isRecord } from "../../../formats/data.js";
import { saveEdits } from "../../../host/managed-file.js";
import { loadConfig } from "./config.js";
import { FileEditor } from "./file-editor.js";
import { redactEntry, registerSecretsIn } from "./secrets.js";
import { templated } from "./template/values.js";
import { verifyEdits } from "./verify-edits.js";

const KEY = "webServer";

/** The main file's `webServer` table: frpc's admin API, or frps's dashboard. */
export const webServerKind = defineKind({
  type: "file",
  name: "frp.web-server",
  ref: z.object({}),
  state: templated,
  label: () => "frp's web server",
  view: ({ fields }) => fields,
  redact: redactEntry,
  async read(_ref, { instance }) {
    const { fields, slots } = (await loadConfig(instance)).main.written;
    return isRecord(fields[KEY])
      ? { fields: { [KEY]: fields[KEY] }, slots: slots.filter(({ path }) => path[0] === KEY) }
      : null;
  },
  async write({ after }, { instance }) {
    const editor = new FileEditor((await loadConfig(instance)).main);
    if (after) {
      registerSecretsIn({ fields: after.fields, unset: [] });
      editor.set([KEY], editor.encode(after)[KEY]);
    } else editor.remove([KEY]);
    const edits = [{ file: editor.file, text: editor.text }];
    await verifyEdits(instance, edits);
    return saveEdits(instance, edits);
  },
  verify: () => Promise.resolve({ live: false, warnings: ["frp reads webServer only when it starts, so restart it."] }),
});
