import fc from "fast-check";
import { expect, it } from "vitest";
import { Failure } from "../../src/errors.js";
import { isRecord, valueAt } from "../../src/formats/data.js";
import { withValue } from "../../src/formats/plain-data.js";
import { fuzzRuns } from "../support/fuzz.js";

const FILE = "sample";

export const awkwardText = fc.oneof(
  fc.constantFrom(
    "",
    "yes",
    "0755",
    "1:30",
    "a: b",
    "# x",
    "{{ .Envs.X }}",
    "{{{",
    'a"b',
    "it's",
    "C:\\new",
    "服务",
    "a\nb",
  ),
  fc.constantFrom("web", "http://localhost:80", "\u2028", "\u007f", " a ", "*/", "]", "__proto__", "<<", "- a"),
  fc.string({ unit: "binary", maxLength: 6 }),
);
const key = fc.oneof(fc.constantFrom("name", "port", "extra", "a.b", "on"), awkwardText);
const { value } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 2 },
    fc.oneof(awkwardText, fc.integer(), fc.boolean(), fc.constant(1.5)),
    fc.array(tie("value"), { maxLength: 3 }),
    fc.array(fc.tuple(key, tie("value")), { maxLength: 3 }).map((entries) => Object.fromEntries(entries)),
  ),
}));

export const anyEdit = fc.record({ kind: fc.constantFrom("set", "grow", "remove"), pick: fc.nat(), key, value });

export function pathsOf(data, path = []) {
  const keys = Array.isArray(data) ? [...data.keys()] : Object.keys(isRecord(data) ? data : {});
  return keys.flatMap((each) => [[...path, each], ...pathsOf(data[each], [...path, each])]);
}

export function planEdit(format, data, { kind, pick, key: name, value: fresh }) {
  const paths = pathsOf(data);
  const path = paths[pick % paths.length] ?? [Array.isArray(data) ? 0 : "first"];
  const old = valueAt(data, path);
  if (kind === "remove" && old !== undefined) {
    return { intended: withValue(data, path, undefined, FILE), apply: (text) => format.remove(text, FILE, path) };
  }
  if (kind === "grow" && Array.isArray(old)) {
    const index = pick % (old.length + 1);
    const intended = withValue(data, path, old.toSpliced(index, 0, fresh), FILE);
    return { intended, apply: (text) => format.insert(text, FILE, path, index, fresh) };
  }
  const target = kind === "grow" && isRecord(old) ? [...path, name] : path;
  return { intended: withValue(data, target, fresh, FILE), apply: (text) => format.set(text, FILE, target, fresh) };
}

/** Each sample also with CRLF, and without its final line break. */
export function savedForms(samples) {
  return samples.flatMap((text) => [text, text.replaceAll("\n", "\r\n"), text.trimEnd()]);
}

export function failureOf(action) {
  try {
    action();
  } catch (error) {
    if (error instanceof Failure) return error;
    throw error;
  }
  throw new Error("Expected a Failure.");
}

export function survivesMangling(samples, use) {
  it("answers mangled input with a Failure and nothing else", () => {
    const junk = fc.constantFrom(...Array.from("\"'[]{}:,=#&*!|>-?.\\/\n\r\t \0%"), "", "<<: ", "---\n", '"""', "/*");
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(6), junk), { minLength: 1, maxLength: 4 });
    const property = fc.property(fc.constantFrom(...samples), damage, fc.nat(), (sample, cuts, pick) => {
      const text = cuts.reduce(
        (rest, [at, length, added]) =>
          rest.slice(0, at % rest.length) + added + rest.slice((at % rest.length) + length),
        sample,
      );
      try {
        use(text, pick);
      } catch (error) {
        expect(error).toBeInstanceOf(Failure);
      }
    });
    fc.assert(property, fuzzRuns(1000));
  });
}

/**
 * What holds for every editor. In the samples, a comment `of:NAME` belongs to the entry that holds the string NAME,
 * and a comment `loose` to no entry.
 */
export function behavesAsAnEditor(format, samples, { comparable = (data) => data, fairRefusal } = {}) {
  const forms = savedForms(samples);
  const dataOf = (text) => format.parse(text, FILE).data ?? {};
  const itemsOf = (text) => pathsOf(dataOf(text)).filter((path) => typeof path.at(-1) === "number");

  it.each(forms)("puts a removed item back byte for byte (%#)", (text) => {
    for (const path of itemsOf(text)) {
      const source = format.sourceOf(text, FILE, path);
      const rest = format.remove(text, FILE, path);
      expect(format.insert(rest, FILE, path.slice(0, -1), path.at(-1), valueAt(dataOf(text), path), source)).toBe(text);
    }
  });

  it.each(forms)("gives back the same bytes after an insert and a removal (%#)", (text) => {
    for (const path of pathsOf(dataOf(text))) {
      const list = valueAt(dataOf(text), path);
      for (let index = 0; Array.isArray(list) && index <= list.length; index++) {
        const added = format.insert(text, FILE, path, index, { name: "new", deep: { list: [1, { a: 2 }] } });
        expect(format.remove(added, FILE, [...path, index])).toBe(text);
      }
    }
  });

  it.each(samples)("loses no comment of another entry on removal (%#)", (text) => {
    for (const path of itemsOf(text)) {
      const rest = format.remove(text, FILE, path);
      const remaining = JSON.stringify(dataOf(rest));
      for (const [comment, name] of text.matchAll(/of:(\w+)/g)) {
        expect(rest.includes(comment), `${comment} in\n${rest}`).toBe(remaining.includes(`"${name}"`));
      }
      expect(rest.match(/loose/g)).toEqual(text.match(/loose/g));
    }
  });

  it("gives exactly the intended data after any sequence of edits", () => {
    const property = fc.property(fc.constantFrom(...forms), fc.array(anyEdit, { maxLength: 8 }), (sample, edits) => {
      let text = sample;
      for (const each of edits) {
        const { intended, apply } = planEdit(format, dataOf(text), each);
        try {
          text = apply(text);
        } catch (error) {
          if (fairRefusal && error.message.includes(fairRefusal)) continue;
          throw error;
        }
        expect(comparable(dataOf(text))).toEqual(comparable(intended));
        expect(text).not.toContain("{{");
        if (sample.includes("\r\n") && text.includes("\r\n")) expect(text).not.toMatch(/(?<!\r)\n/);
      }
    });
    fc.assert(property, fuzzRuns(150));
  });

  survivesMangling(forms, (text, pick) => {
    const paths = pathsOf(dataOf(text));
    const path = paths[pick % paths.length] ?? ["first"];
    format.parse(text, FILE).lineOf(path);
    if (pick % 3 === 0) format.set(text, FILE, path, { a: [1] });
    else if (pick % 3 === 1)
      format.insert(text, FILE, path.slice(0, -1), 0, { a: 1 }, format.sourceOf(text, FILE, path));
    else format.remove(text, FILE, path);
  });
}
