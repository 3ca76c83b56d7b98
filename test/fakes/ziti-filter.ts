const STRING = String.raw`"(?:\\["\\fnrt]|[^"\\\u0000-\u001f])*"`;
const CLAUSE = new RegExp(
  String.raw`^(name|method|identity|anyOf\(roleAttributes\))(\s*=\s*|\s+i?contains\s+)(${STRING})(\s+and\s+|$)`,
);

/** As the controller does it: backslashes once for Go, and once more for its query language. */
function unescape(literal: string) {
  const escapes = [
    ["\\\\", "\\"],
    ['\\"', '"'],
    ["\\f", "\f"],
    ["\\n", "\n"],
    ["\\r", "\r"],
    ["\\t", "\t"],
    ["\\\\", "\\"],
  ];
  return escapes.reduce((text, [from, to]) => text.replaceAll(from, to), literal.slice(1, -1));
}

/** A predicate for the part of the filter language that the fake knows; undefined for anything else. */
export function parseZitiFilter(filter: string) {
  const tests = [];
  for (let rest = filter; rest !== "";) {
    const clause = CLAUSE.exec(rest);
    if (!clause) return undefined;
    const text = unescape(clause[3]);
    const holds = {
      "=": (value) => value === text,
      contains: (value) => value.includes(text),
      icontains: (value) => value.toUpperCase().includes(text.toUpperCase()),
    }[clause[2].trim()];
    const field = { name: "name", method: "method", identity: "identityId" }[clause[1]] ?? "roleAttributes";
    tests.push((entity) => [entity[field] ?? []].flat().some(holds));
    rest = rest.slice(clause[0].length);
  }
  return (entity) => tests.every((test) => test(entity));
}
