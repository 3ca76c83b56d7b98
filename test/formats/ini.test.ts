import fc from "fast-check";
import { describe, expect, it } from "vitest";
import {
  duplicateSections,
  iniFormat as ini,
  insertSection,
  removeSection,
  sectionSource,
} from "../../src/formats/ini/index.js";
import { failureOf, savedForms, survivesMangling } from "./edit-properties.js";

const TUNNELS = `# loose header
top=1

; of:irc
[irc]
type=client
port=6668 # stays
empty=

#[loose]
#type=http

# of:网站
[网站] ; of:网站
  type = http
[last]
`;
const forms = savedForms([TUNNELS, "[a]\nx = 1\n\n[b]\n", "# loose\n[a]\nx = 1\n# y = 2\n"]);
const dataOf = (text) => ini.parse(text, "f").data;

describe("editing INI", () => {
  it("reads sections, with inline comments as part of the value", () => {
    expect(dataOf(TUNNELS)).toEqual({
      "": { top: "1" },
      irc: { type: "client", port: "6668 # stays", empty: "" },
      网站: { type: "http" },
      last: {},
    });
    expect(ini.parse(TUNNELS, "f").lineOf(["irc", "port"])).toBe(7);
  });

  it("changes only what differs, in the section's style", () => {
    expect(ini.set(TUNNELS, "f", ["网站"], { type: "server", port: 80 })).toBe(
      TUNNELS.replace("  type = http\n", "  type = server\n  port = 80\n"),
    );
  });

  it.each(forms)("puts a removed section back byte for byte (%#)", (text) => {
    for (const [name, values] of Object.entries(dataOf(text)).filter(([each]) => each !== "")) {
      const rest = ini.remove(text, "f", [name]);
      expect(rest.match(/loose|of:\S+/g) ?? []).toEqual(
        (text.match(/loose|of:\S+/g) ?? []).filter((each) => each !== `of:${name}`),
      );
      expect(insertSection(rest, "f", name, values, sectionSource(text, "f", name))).toBe(text);
    }
  });

  it.each(forms)("gives back the same bytes after adding and removing a section (%#)", (text) => {
    const added = [0, 1, 2, 9].map((index) => insertSection(text, "f", "new", { a: 1 }, { index }));
    for (const each of [...added, ini.set(text, "f", ["new"], { a: 1 })])
      expect(ini.remove(each, "f", ["new"])).toBe(text);
  });

  it("reports a repeated section, and can repair it", () => {
    const text = "[a]\nx = 1\n[b]\n[a]\nx = 2\n";
    expect(duplicateSections(text, "f")).toEqual([{ name: "a", lines: [1, 4] }]);
    expect(removeSection(text, "f", 2)).toBe("[a]\nx = 1\n[b]\n");
    expect(ini.remove(text, "f", ["a"])).toBe("[b]\n");
  });

  it.each([
    [["a", "k"], "x\n[evil]"],
    [["a", "k"], " x"],
    [["a", "k=v"], "x"],
    [["a", "#k"], "x"],
    [["a]\n[b"], {}],
    [["a", "k"], ["x"]],
  ])("refuses %j = %j", (path, value) => {
    expect(failureOf(() => ini.set("[a]\n", "f", path, value)).code).toBe("invalid_input");
  });

  it("refuses lone carriage returns instead of reading one long comment", () => {
    expect(failureOf(() => dataOf("; note\r[a]\rx = 1\r")).message).toContain("carriage return");
  });

  it("names a bad line without quoting it", () => {
    expect(failureOf(() => ini.parse("[a]\nCANARY\n", "f")).message).toMatch(/^f:2: (?!.*CANARY)/);
  });

  it("gives exactly the intended data after any sequence of edits", () => {
    const edit = fc.tuple(
      fc.constantFrom("", "irc", "网站", "a", "new"),
      fc.constantFrom("type", "port", "x", "empty", "top"),
      fc.constantFrom(undefined, "", "a=b", "[x]", "; x", "值"),
    );
    const property = fc.property(fc.constantFrom(...forms), fc.array(edit), (sample, edits) => {
      const model = dataOf(sample);
      let text = sample;
      for (const [name, key, value] of edits) {
        if (value !== undefined) {
          model[name] = { ...model[name], [key]: value };
          text = ini.set(text, "f", [name, key], value);
        } else if (model[name]?.[key] !== undefined) {
          delete model[name][key];
          text = ini.remove(text, "f", [name, key]);
        }
        expect({ "": {}, ...dataOf(text) }).toEqual({ "": {}, ...model });
        expect(text.match(/loose/g)).toEqual(sample.match(/loose/g));
      }
    });
    fc.assert(property, { seed: 20_260_101, numRuns: 200 });
  });

  survivesMangling(forms, (text) => ini.remove(ini.set(text, "f", ["irc", "port"], 1), "f", ["irc"]));
});
