import { type DataPath, isRecord } from "./data.js";

/** A copy of the data with each scalar replaced. */
export function mapLeaves(
  data: unknown,
  replace: (leaf: unknown, path: DataPath) => unknown,
  path: DataPath = [],
): unknown {
  if (Array.isArray(data)) return data.map((item, index) => mapLeaves(item, replace, [...path, index]));
  return isRecord(data) ? mapFields(data, replace, path) : replace(data, path);
}

export function mapFields(
  fields: Record<string, unknown>,
  replace: (leaf: unknown, path: DataPath) => unknown,
  path: DataPath = [],
): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(fields).map(([key, item]) => [key, mapLeaves(item, replace, [...path, key])]),
  );
}

export function leavesOf(data: unknown): { leaf: unknown; path: DataPath }[] {
  const leaves: { leaf: unknown; path: DataPath }[] = [];
  mapLeaves(data, (leaf, path) => leaves.push({ leaf, path }));
  return leaves;
}

export function samePath(a: DataPath, b: DataPath): boolean {
  return a.length === b.length && a.every((key, index) => key === b[index]);
}
