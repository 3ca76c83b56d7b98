import { Failure } from "../errors.js";
import { LIMITS } from "../limits.js";
import { type DataPath, describePath, isRecord } from "./data.js";

export function tooDeep(place: string): Failure {
  return new Failure("too_large", `${place}: values are nested more than ${LIMITS.nesting} levels deep.`);
}

/** A copy that holds only what every format can write. Keys whose value is undefined are left out, as in JSON. */
export function plainData(value: unknown, file: string, path: DataPath): unknown {
  if (path.length > LIMITS.nesting) throw tooDeep(file);
  const refuse = (what: string): Failure =>
    new Failure("invalid_input", `${file}: "${describePath(path)}" cannot be written: it holds ${what}.`);
  if (value instanceof Date) return value.toJSON();
  if (Array.isArray(value)) return Array.from(value, (item, index) => plainData(item, file, [...path, index]));
  if (isRecord(value)) {
    const entries = Object.entries(value).filter(([, item]) => item !== undefined);
    return Object.fromEntries(
      entries.map(([key, item]) => [plainData(key, file, path), plainData(item, file, [...path, key])]),
    );
  }
  if (typeof value === "string" && /\p{Cs}/u.test(value)) throw refuse("half of a Unicode surrogate pair");
  if (typeof value === "number" && !Number.isFinite(value)) throw refuse("a number that is not finite");
  if (value === null || ["string", "number", "boolean"].includes(typeof value)) return value;
  throw refuse(value === undefined ? "no value" : `a ${typeof value}`);
}

/** A copy of `data` with `value` at `path`, or with nothing there when it is undefined. Parents are created. */
export function withValue(data: unknown, path: DataPath, value: unknown, file: string, depth = 0): unknown {
  const key = path[depth];
  if (key === undefined) return value;
  const parent = data ?? (typeof key === "number" ? [] : {});
  const place = depth > 0 ? `"${describePath(path.slice(0, depth))}"` : "the top level";
  if (typeof key === "number") {
    if (!Array.isArray(parent)) throw new Failure("invalid_input", `${file}: ${place} is not a list.`);
    if (!Number.isInteger(key) || key < 0 || key > parent.length) {
      throw new Failure("not_found", `${file}: ${place} has ${parent.length} items, so there is no position ${key}.`);
    }
    const item = withValue(parent[key], path, value, file, depth + 1);
    return item === undefined ? parent.toSpliced(key, 1) : parent.toSpliced(key, 1, item);
  }
  if (!isRecord(parent)) throw new Failure("invalid_input", `${file}: ${place} does not hold keys and values.`);
  const entries = new Map(Object.entries(parent));
  const item = withValue(entries.get(key), path, value, file, depth + 1);
  if (item === undefined) entries.delete(key);
  else entries.set(key, item);
  return Object.fromEntries(entries);
}

/** True for a list or a map that holds something. */
export function isFilled(value: unknown): boolean {
  return typeof value === "object" && value !== null && Object.keys(value).length > 0;
}
