import fc from "fast-check";
import { parse as parseJsonc } from "jsonc-parser";
import { getStaticTOMLValue, parseTOML } from "toml-eslint-parser";
import { describe, expect, test } from "vitest";
import { parse as parseYaml } from "yaml";
import { Failure } from "../../src/errors.js";
import { valueAt } from "../../src/formats/data.js";
import { iniFormat, insertSection, removeSection, sectionSource } from "../../src/formats/ini/index.js";
import { jsonFormat } from "../../src/formats/json/index.js";
import { tomlFormat, withoutEmptyTables } from "../../src/formats/toml/index.js";
import { yamlFormat } from "../../src/formats/yaml/index.js";
import { damaged, fuzzRuns } from "../support/fuzz.js";
import { anyEdit, failureOf, pathsOf, planEdit, savedForms } from "./edit-properties.js";

const FILE = "sample";

// `peer` is a second reader of the format. The word "hunter" stands for a secret.
const FORMATS = {
  YAML: {
    format: yamlFormat,
    peer: (text) => parseYaml(text, { merge: true, logLevel: "error", resolveKnownTags: false, stringKeys: true }),
    tokens: [
      ": ",
      "- ",
      "? ",
      "[",
      "]",
      "{",
      "}",
      ",",
      " #",
      "&a ",
      "*a",
      "!!str ",
      "|+",
      ">-",
      "<<: ",
      "---\n",
      ".inf",
    ],
    samples: [
      "# top\nname: x # why\nlist:\n  - a: 1\n    b: [1, 2]\n\n  # second\n  - 'it''s'\n  -\n    - deep\ntoken: hunter\n",
      "base: &a\n  port: 80\nuse:\n  <<: *a\n  text: |+\n    hunter\n\nmore: >-\n  one\n  two\nnone:\nempty: []\n",
      '%YAML 1.2\n---\nflow: {a: 1, "b": [x, {c: d}],\n  e: "hunter\\n"} # end\n? long\n: - 1\n  - .nan\n...\n',
      "- - 1\n  - 2\n- !!str 3\n- [\n    a, # one\n    b: c,\n  ]\n- {}\n",
    ],
  },
  TOML: {
    format: tomlFormat,
    comparable: withoutEmptyTables,
    peer: (text) => getStaticTOMLValue(parseTOML(text, { tomlVersion: "1.1" })),
    tokens: [
      " = ",
      ".",
      "[",
      "]",
      "[[l]]\n",
      "[t]\n",
      "{",
      "}",
      ",",
      " #",
      '"""',
      "'''",
      "inf",
      "0x",
      "_",
      "\\u",
      "e9",
    ],
    samples: [
      '# top\na.b = 1\ntoken = "hunter" # why\n\n[[l]]\nn = 1\n[l.sub]\nx = true\n\n# second\n[[l]]\nn = 2.5\n\n[t]\n',
      "list = [\n  1, # one\n  [2, 3],\n  { a.b = 'hunter', c = {} },\n]\n\"a b\" = '''\ntext'''\n[x.y]\nz = nan\n[x]\nw = []\n",
    ],
  },
  HuJSON: {
    format: jsonFormat,
    peer: (text) => parseJsonc(text),
    tokens: [":", ",", "[", "]", "{", "}", "//", "/*", "*/", "/*\n\n*/", "null", "e999", "\\u", '"k": 1,'],
    samples: [
      '// top\n{\n\t"acls": [\n\t\t// one\n\t\t{"src": ["a", "b"]},\n\n\t\t/* two */ {"dst": []}, // why\n\t],\n\t"token": "hunter",\n}\n',
      '{"a":[1,[2,{}],null],"b":{"c":"hunter"}}',
      "[ 1\n, 2 /* x */\n, [\n  ]\n]\n",
    ],
  },
  INI: {
    format: iniFormat,
    comparable: (data) => ({ "": {}, ...data }),
    tokens: ["=", " = ", "[", "]", "[a]\n", ";", "#", "k = v\n"],
    samples: ["; top\nk = 1\n\n[a]\n# why\ntoken = hunter\nempty =\n\n[b] ; note\n  x=1 # kept\n\n[a]\ntoken = 2\n"],
  },
};

/** The result, or undefined after an error that names the file. */
function unlessRefused(work: () => any) {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    expect(error.message).toMatch(/^sample[: ]/);
    return undefined;
  }
}

describe.each(Object.entries(FORMATS))("damaged %s", (name, { format, tokens, samples, peer, ...rest }) => {
  const { comparable = (data) => data } = rest;
  const texts = damaged(savedForms(samples), tokens);
  const dataOf = (text) => format.parse(text, FILE).data ?? {};

  test("is read, or refused by its line and without its text", () => {
    const property = fc.property(texts, (text) => {
      try {
        const { data, lineOf } = format.parse(text, FILE);
        for (const path of pathsOf(data)) expect(lineOf(path)).toBeLessThanOrEqual(text.split("\n").length);
      } catch (error) {
        if (!(error instanceof Failure)) throw error;
        expect(error.message).toMatch(/^sample:\d+: (?!.*hunter)/s);
      }
    });
    fc.assert(property, fuzzRuns(200));
  });

  test("is edited to exactly the intended data, or refused", () => {
    // INI holds only text, two levels deep.
    const edits = name === "INI" ? anyEdit.map((edit) => ({ ...edit, value: edit.key })) : anyEdit;
    const property = fc.property(texts, edits, (text, edit) => {
      const before = unlessRefused(() => dataOf(text));
      const plan = before && unlessRefused(() => planEdit(format, before, edit));
      const edited = plan && unlessRefused(() => plan.apply(text));
      if (edited === undefined) return;
      expect(comparable(dataOf(edited))).toEqual(comparable(plan.intended));
      // The other readers lose a key named __proto__.
      if (agrees(peer, text, before) && !edited.includes("__proto__"))
        expect(peer(edited) ?? {}).toEqual(dataOf(edited));
    });
    fc.assert(property, fuzzRuns(300));
  });

  test("gets a removed entry back, or refuses", () => {
    const property = fc.property(texts, fc.nat(), (text, pick) => {
      const before = unlessRefused(() => dataOf(text));
      const restored = before && unlessRefused(() => (name === "INI" ? sectionBack : itemBack)(format, text, pick));
      if (restored !== undefined) expect(comparable(dataOf(restored))).toEqual(comparable(before));
    });
    fc.assert(property, fuzzRuns(200));
  });
});

/** Where two readers differ on a file before the edit, they may after it. */
function agrees(peer, text: string, data: unknown) {
  try {
    expect(peer(text)).toEqual(data);
    return true;
  } catch {
    return false;
  }
}

function itemBack(format, text: string, pick: number) {
  const { data } = format.parse(text, FILE);
  const items = pathsOf(data).filter((path) => typeof path.at(-1) === "number");
  const path = items[pick % items.length];
  if (!path) return undefined;
  const [source, rest] = [format.sourceOf(text, FILE, path), format.remove(text, FILE, path)];
  return format.insert(rest, FILE, path.slice(0, -1), path.at(-1), valueAt(data, path), source);
}

function sectionBack(format, text: string, pick: number) {
  const sections = Object.entries(format.parse(text, FILE).data);
  const [name, values] = sections[pick % sections.length] ?? [];
  if (!name) return undefined;
  const stored = sectionSource(text, FILE, name);
  return insertSection(removeSection(text, FILE, stored.index), FILE, name, values, stored);
}

test('a key named "<<" is not written beside a YAML merge key', () => {
  const text = "a: &a { x: 1 }\nb:\n  <<: *a\n";
  expect(failureOf(() => yamlFormat.set(text, FILE, ["b", "<<"], 1)).code).toBe("conflict");
});

describe("input that repeats one thing", () => {
  test("a huge TOML value is read, and refused by its cause in an edit", () => {
    const text = `a = "${"x".repeat(1_000_000)}"\nb = 1\n`;
    expect(tomlFormat.parse(text, FILE).data.b).toBe(1);
    expect(failureOf(() => tomlFormat.set(text, FILE, ["b"], 2))).toMatchObject({ code: "too_large" });
  });

  test("any number of comments with blank lines in them go with their item", () => {
    const text = `[\n1,\n${"/*\n\n*/\n".repeat(20_000)}2,\n]\n`;
    expect(jsonFormat.remove(text, FILE, [1])).toBe("[\n1,\n]\n");
  });
});
