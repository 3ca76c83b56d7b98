import { isNew } from "../../../changes/apply/bulk.js";
import type { BulkWrite, Transition } from "../../../changes/kind.js";
import type { ItemEdit } from "../../../formats/format.js";
import { independentEdits } from "../../../formats/item-edits.js";
import { saveEdits } from "../../../host/managed-file.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, loadConfig } from "../config/config.js";
import { keepEmptyForm } from "../config/empty-list.js";
import { FileEditor } from "../config/file-editor.js";
import type { Entry } from "../config/file.js";
import { verifyEdits } from "../config/verify-edits.js";
import { type FileEdit, readerOf, readsAsIntended, takesEarlierText } from "./edits.js";
import { entriesNamed, type EntryRef, type EntryState } from "./state.js";

type Step = Transition<EntryRef, EntryState>;
type StepEdit<T> = ItemEdit & { step: T; current?: Entry };

/** Without its value. Undefined for an entry of an included file. */
function editOf<T extends Step>(config: Config, step: T): StepEdit<T> | undefined {
  const { ref, after } = step;
  const [current] = entriesNamed(config, ref);
  const origin = after?.origin;
  if (!current) {
    const path = [ref.section, origin?.index ?? Infinity];
    return origin?.path === config.main.path && !origin.was
      ? { kind: "insert", path, source: origin.source, step }
      : undefined;
  }
  if (current.file !== config.main) return undefined;
  const reader = readerOf(config.main);
  const path = reader.pathOf(current);
  const kind = !after ? "remove" : takesEarlierText(reader, path, after) ? "putBack" : "set";
  return { kind, path, source: origin?.source, step, current };
}

/** Looks no further than the first step that needs an edit of another kind. */
function independent<T extends Step>(config: Config, steps: readonly T[]): StepEdit<T>[] {
  const edits: StepEdit<T>[] = [];
  for (const step of steps) {
    const edit = editOf(config, step);
    if (!edit || edit.kind !== (edits[0] ?? edit).kind) break;
    edits.push(edit);
  }
  const [first] = edits;
  return independentEdits(
    edits,
    first?.kind === "insert" ? readerOf(config.main).listAt(first.step.ref.section).length : 0,
  );
}

async function editFor(instance: Instance, config: Config, steps: readonly Step[]): Promise<FileEdit | undefined> {
  const editor = new FileEditor(config.main);
  const added = steps.flatMap(({ after }) => after?.written ?? []);
  const checked = (gone: (Entry | undefined)[]): FileEdit | undefined => {
    const edit = { file: config.main, text: editor.text };
    return readsAsIntended(instance, edit, new Set(gone), added) ? edit : undefined;
  };
  const [first] = steps;
  if (first && isNew(first)) {
    const values = added.map((written) => editor.encode(written));
    editor.append(first.ref.section, values);
    await keepEmptyForm(instance, editor, first.ref.section);
    return checked([]);
  }
  const edits = independent(config, steps).map((edit) => ({
    ...edit,
    value: edit.step.after ? editor.encode(edit.step.after.written) : undefined,
  }));
  if (edits.length < steps.length || !editor.editItems(edits)) return undefined;
  return checked(edits.map(({ current }) => current));
}

/** Entries of the main file that need nothing but an edit of their own text. */
export const writeEntries: BulkWrite<EntryRef, EntryState> = {
  groupOf(step) {
    const { ref, before, after } = step;
    const needsMore = [ref.repeat, before?.parked, after?.parked, after?.freshKey, after?.freshPassword].some(Boolean);
    return needsMore ? undefined : `${ref.section} ${isNew(step)}`;
  },
  async next(steps, { instance }) {
    const config = await loadConfig(instance);
    // Each write may have to edit that list too.
    if (config.start.length > 0) return [];
    return steps.every(isNew) ? [...steps] : independent(config, steps).map(({ step }) => step);
  },
  async write(steps, { instance }) {
    const edit = await editFor(instance, await loadConfig(instance), steps);
    // Written one by one, each of them says that frp's verify refused the file before.
    if (!edit || (await verifyEdits(instance, [edit])) !== undefined) return undefined;
    return { ...(await saveEdits(instance, [edit])), invalidBefore: false };
  },
};
