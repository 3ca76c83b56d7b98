import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { independentEdits } from "../../src/formats/item-edits.js";
import { jsonFormat } from "../../src/formats/json/index.js";
import { tomlFormat } from "../../src/formats/toml/index.js";
import { yamlFormat } from "../../src/formats/yaml/index.js";
import { fuzzRuns } from "../support/fuzz.js";

const FILE = "sample";
const gaps = (mark) =>
  fc.constantFrom(
    "",
    "",
    "",
    "\n",
    "\n\n",
    `${mark} own\n`,
    `\n${mark} own\n`,
    `\n${mark} loose\n\n`,
    `  ${mark} tail\n\n`,
  );
const document = (mark, head, item, foot) =>
  fc
    .tuple(fc.array(gaps(mark), { minLength: 3, maxLength: 12 }), gaps(mark), fc.boolean())
    .map(([above, last, crlf]) => {
      const text = head + above.map((gap, n) => gap + item(n, n === above.length - 1)).join("") + last + foot;
      return crlf ? text.replaceAll("\n", "\r\n") : text;
    });

describe.each([
  ["YAML", yamlFormat, document("#", "l:\n", (n) => `- n: ${n}\n  k: 'v'\n`, "z: 1\n")],
  [
    "YAML on one line",
    yamlFormat,
    fc.nat(9).map((more) => `l: [${Array.from({ length: more + 3 }, (_, n) => `{n: ${n}, k: v}`).join(", ")}]\n`),
  ],
  ["TOML", tomlFormat, document("#", "z = 1\n", (n) => `[[l]]\nn = ${n}\nk = 'v'\n`, "")],
  [
    "HuJSON",
    jsonFormat,
    document("//", '{"l": [\n', (n, last) => `  {"n": ${n}, "k": "v"}${last ? "" : ","}\n`, "]}\n"),
  ],
])("many edits of %s at once", (_name, format, texts) => {
  const itemsOf = (text) => format.parse(text, FILE).data.l ?? [];
  const chosen = fc.array(fc.boolean(), { minLength: 12, maxLength: 12 });
  const picked = (text, picks) => itemsOf(text).filter(({ n }) => picks[n]);
  const pathOf = (text, { n }) => ["l", itemsOf(text).findIndex((item) => item.n === n)];

  test("remove and put back the same bytes as single edits", () => {
    let together = 0;
    const property = fc.property(texts, chosen, (original, picks) => {
      let [text, single] = [original, original];
      let undo = [];
      for (let rest = picked(text, picks); rest.length > 0;) {
        const round = independentEdits(
          rest.map((value) => ({ kind: "remove", path: pathOf(text, value), item: value })),
          0,
        );
        for (const { path, item } of round) {
          undo.unshift({ kind: "insert", path, value: item, source: format.sourceOf(text, FILE, path) });
          single = format.remove(single, FILE, path);
        }
        text = format.editItems(text, FILE, round);
        expect(text).toBe(single);
        rest = rest.filter((value) => !round.some(({ item }) => item === value));
      }
      while (undo.length > 0) {
        const round = independentEdits(undo, itemsOf(text).length);
        const { path, value, source } = undo[0];
        together += Number(round.length > 1);
        text =
          round.length > 1
            ? format.editItems(text, FILE, round)
            : format.insert(text, FILE, ["l"], path[1], value, source);
        undo = undo.slice(Math.max(round.length, 1));
      }
      expect(text).toBe(original);
    });
    fc.assert(property, fuzzRuns(25));
    expect(together).toBeGreaterThan(0);
  });

  test("change the same bytes as single edits, and take the earlier text back", () => {
    const property = fc.property(texts, chosen, (original, picks) => {
      const items = picked(original, picks);
      const edits = items.map(({ n }) => ({
        kind: "set",
        path: ["l", n],
        value: n % 2 ? { n, a: 1, b: 2 } : { n, k: "w" },
      }));
      fc.pre(edits.length > 0);
      let text = format.editItems(original, FILE, edits);
      expect(text).toBe(edits.reduce((single, { path, value }) => format.set(single, FILE, path, value), original));
      let undo = items.map((value) => ({
        kind: "putBack",
        path: ["l", value.n],
        value,
        source: format.sourceOf(original, FILE, ["l", value.n]),
      }));
      while (undo.length > 0) {
        const round = independentEdits(undo, 0);
        text = format.editItems(text, FILE, round);
        undo = undo.filter((edit) => !round.includes(edit));
      }
      expect(text).toBe(original);
    });
    fc.assert(property, fuzzRuns(25));
  });
});

test("edits that would change what another item shares are left to be made one by one", () => {
  const edits = [0, 2].map((n) => ({ kind: "remove", path: ["l", n] }));
  expect(yamlFormat.editItems("l:\n- &a {n: 0}\n- *a\n- {n: 2}\n", FILE, edits)).toBeUndefined();
});
