import type { DataPath } from "./data.js";

/**
 * An edit of a list item. `path` starts with the list's key at the top level and an index in it, and may lead on into a
 * list of that item. `source` is from `sourceOf`; `putBack` writes it in place of the item's text.
 */
export interface ItemEdit {
  kind: "set" | "putBack" | "remove" | "insert";
  path: DataPath;
  value?: unknown;
  source?: string;
}

export interface ParsedDocument {
  data: unknown;
  /** The 1-based line of the value at a path, or of its nearest ancestor that exists. */
  lineOf(path: DataPath): number;
}

/**
 * A file format that is edited in place. Every edit returns the whole new text, changes only the bytes of the value
 * that it names, and is parsed again and compared with the intended data before it is returned.
 * An edit that would change anything else is refused with `conflict`. `file` names the document in errors.
 */
export interface Format {
  /** Throws `invalid_input` with file and line, or `too_large`. */
  parse(text: string, file: string): ParsedDocument;
  /** Makes the value at `path` equal to `value`, touching only the parts that differ. Missing parents are created. */
  set(text: string, file: string, path: DataPath, value: unknown): string;
  /** Removes a key or a list item, with the comments that belong to it. */
  remove(text: string, file: string, path: DataPath): string;
  /**
   * Adds an item to the list at `path`, which is created when missing. `source`, from `sourceOf`, is written in
   * place of fresh text if it still means `value` at that position.
   */
  insert(text: string, file: string, path: DataPath, index: number, value: unknown, source?: string): string;
  /** Adds items at the end of a list, in a time that is linear in their number. */
  append(text: string, file: string, path: DataPath, values: readonly unknown[]): string;
  /** Makes the edits that `independentEdits` has chosen, all at once. Undefined when they must be made one by one. */
  editItems(text: string, file: string, edits: readonly ItemEdit[]): string | undefined;
  /**
   * The text of a list item with its comments: what `remove` takes away, and what `insert` can put back. Where the
   * index alone does not say where the item stood, a last comment line does; `insert` does not write that line.
   */
  sourceOf(text: string, file: string, path: DataPath): string;
}
