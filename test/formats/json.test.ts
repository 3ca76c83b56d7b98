import { describe, expect, it } from "vitest";
import { jsonFormat as json } from "../../src/formats/json/index.js";
import { behavesAsAnEditor, failureOf } from "./edit-properties.js";

const POLICY = `// loose header
{
	"groups": {"group:开发": ["a@x",   "b@x"]},
	"acls": [
		// loose: {"action": "accept"},

		// of:web
		{"action": "accept", "src": ["*"], "name": {"is": "web", "n": 1}}, // of:web

		// loose

		/* of:db

		   more */
		{
			"name": "db",
			"dst":  ["http://x//y"],
		},
	],
	"ssh": [
	],
	"tests": [
		// loose
	],
	"cuddled": [{
		"a": 1,
	}, {
		"a": 2,
	}],
}
`;
const STRICT = `${JSON.stringify({ mcpServers: { a: { args: ["x", "y"], env: {} } }, one: [1], none: [] }, null, 4)}\n`;

describe("editing JSON", () => {
  behavesAsAnEditor(json, [
    POLICY,
    STRICT,
    '{"a":[1,2,{"b":[]}],"c":[ ]}\n',
    "[\n  1, 2,\n  3, 4\n]\n",
    "[1, // note\n 2]\n",
  ]);

  it("keeps strict JSON strict, in the file's indentation", () => {
    const added = json.set(STRICT, "f", ["mcpServers", "b"], { command: "x" });
    expect(added).toBe(`${JSON.stringify(JSON.parse(added), null, 4)}\n`);
    expect(JSON.parse(json.remove(added, "f", ["none"]))).not.toHaveProperty("none");
  });

  it("follows the habit of trailing commas", () => {
    expect(json.set('{\n\t"a": 1,\n}\n', "f", ["b", "c"], [1])).toBe(
      '{\n\t"a": 1,\n\t"b": {\n\t\t"c": [1],\n\t},\n}\n',
    );
  });

  it("fits the comma of a restored item to its new place", () => {
    const source = json.sourceOf('[\n  "a,", // note\n  "b"\n]', "f", [0]);
    expect(json.insert('[\n  "b"\n]', "f", [], 1, "a,", source)).toBe('[\n  "b",\n  "a," // note\n]');
  });

  it("starts an empty file", () => {
    expect(json.set("", "f", ["a", "b"], "{{x}}")).toBe('{\n  "a": {\n    "b": "{\\u007bx}}"\n  }\n}\n');
  });

  it("treats __proto__ as data", () => {
    const { data } = json.parse(json.set("{}", "f", ["__proto__", "x"], 1), "f");
    expect(Object.entries(data)).toEqual([["__proto__", { x: 1 }]]);
    expect({}.x).toBeUndefined();
  });

  it("finds the line of a value or of its nearest ancestor", () => {
    const document = json.parse(POLICY, "f");
    expect([document.lineOf(["acls", 1, "dst"]), document.lineOf(["acls", 1, "nothing", 3])]).toEqual([17, 15]);
  });

  it.each(['"b": CANARY}', '"b": "\\CANARY"}', '"a": "CANARY"}', '"b": "CANARY'])(
    "names the line of %s only",
    (line) => {
      const { message } = failureOf(() => json.parse(`{"a": 1,\n${line}`, "f"));
      expect(message).toMatch(/^f:2: /);
      expect(message).not.toContain("CANARY");
    },
  );

  it("refuses more additions at once than it can make quickly", () => {
    const many = Array.from({ length: 5000 }, (_, index) => index);
    expect(failureOf(() => json.set("[]", "f", [], many)).code).toBe("too_large");
  });

  it("refuses deep nesting", () => {
    expect(failureOf(() => json.parse("[".repeat(100_000), "f")).code).toBe("too_large");
  });
});
