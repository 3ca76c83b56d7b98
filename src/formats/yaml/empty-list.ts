/** A top-level key that holds no item, without its comment: a list with none may be written as nothing, null or []. */
export function emptyListLine(key: string): RegExp {
  return new RegExp(`^${key}:(?:[ \\t]*(?:\\[ *\\]|~|null))?`, "m");
}
