import type { Draft } from "../../../changes/plan/draft.js";
import { type Config, parseFile } from "../config/config.js";
import type { ConfigFile } from "../config/file.js";
import type { Planning } from "./check.js";
import { editsFor } from "./edits.js";
import { textsAt } from "./facts.js";
import { entryKind } from "./kind.js";
import type { EntryRef, EntryState } from "./state.js";

// Some edits cannot be made: one to a YAML entry that others share through an anchor, or one beside a template. Only
// making the edit shows that. So while a change is planned, it is made in memory, and a dry run refuses what the write would.

/** Each rehearsal parses the file again, and nearly every large file has a template for its token. */
const MOST_BESIDE_TEMPLATES = 20;

/** The files as a draft's edits have left them. */
const rehearsed = new WeakMap<Draft, { config: Config; count: number }>();

const hasAlias = ({ syntax, text }: ConfigFile): boolean => syntax === "yaml" && /(?:^|[\s[,])\*[\w-]/.test(text);
const hasTemplate = ({ text }: ConfigFile): boolean => text.includes("{{");

/** Puts an entry's state in the draft, unless the files could not be edited to it. */
export async function stageEntry(planning: Planning, ref: EntryRef, state: EntryState | null): Promise<void> {
  const { draft } = planning;
  const { instance } = planning.context;
  const { config, count } = rehearsed.get(draft) ?? { config: planning.config, count: 0 };
  if (config.files.some(hasAlias) || (count < MOST_BESIDE_TEMPLATES && config.files.some(hasTemplate))) {
    const edits = await editsFor(instance, config, ref, state);
    const edited = (file: ConfigFile): ConfigFile => {
      const text = edits.find((edit) => edit.file.path === file.path)?.text;
      return text === undefined ? file : parseFile(instance, file.path, { ...file, text });
    };
    const files = config.files.map(edited);
    const [main = config.main] = files;
    const entries = files.flatMap((file) => file.entries);
    const start = textsAt(main.top.fields, "start");
    rehearsed.set(draft, { config: { ...config, main, files, entries, start }, count: count + 1 });
  }
  await draft.set(entryKind, ref, state);
}
