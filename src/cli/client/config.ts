import { Failure } from "../../errors.js";
import { isRecord, sameData, valueAt } from "../../formats/data.js";
import { jsonFormat } from "../../formats/json/index.js";

/**
 * A client's config with one entry added, and every other byte as it was. An entry of that name which starts
 * something else may have been narrowed by hand, so only `replace` changes it; its other keys, such as `env`, stay.
 */
export function withEntry(
  text: string,
  file: string,
  path: readonly [key: string, name: string],
  entry: Record<string, unknown>,
  replace: boolean,
): string {
  const document = jsonFormat.parse(text, file);
  for (const parent of [[], path.slice(0, 1), path]) {
    if (isRecord(valueAt(document.data, parent) ?? {})) continue;
    const what = parent.length > 0 ? `"${parent.join(".")}"` : "the file";
    throw new Failure("invalid_input", `${file}:${document.lineOf(parent)}: ${what} must be a JSON object.`);
  }
  const existing = valueAt(document.data, path);
  if (!isRecord(existing)) return jsonFormat.set(text, file, path, entry);
  if (sameData([existing.command, existing.args], [entry.command, entry.args])) return text;
  if (!replace) {
    const message = `${file}:${document.lineOf(path)}: there is a different entry named "${path[1]}".`;
    throw new Failure("conflict", message, "Add --force to replace it, or choose another --name.");
  }
  const { url: _url, headers: _headers, type: _type, ...kept } = existing;
  return jsonFormat.set(text, file, path, { ...kept, ...entry });
}
