import { describe, expect, it } from "vitest";
import { parse } from "yaml";
import { yamlFormat as yaml } from "../../src/formats/yaml/index.js";
import { behavesAsAnEditor, failureOf } from "./edit-properties.js";

const TUNNEL = String.raw`# loose header
---
tunnel: 6ff42ae2   # id
credentials-file: C:\Users\张\.cloudflared\a.json
ingress:
  # loose: - hostname: old

  # of:web
  - hostname: web   # of:web
    service: "http://localhost:80"
    originRequest: {noTLSVerify: true, ports: [1, 2,3]}
    # of:web

  # loose: - hostname: older

  # of:文档
  - hostname: docs
    note: |
      # not a comment

      text
  -
    hostname: 'api'
    empty:
  - service: http_status:404

# loose footer
warp-routing:
    enabled: true
`.replace("of:文档", "文档 of:docs");

const SERVICES = `services:
- host: a # of:a
  paths:
  - {path: /, target: 80}
# of:b
- host: b
  paths: [] # of:b
- host: c
  paths: [
    one, # of:one
    # of:two
    two
  ]
only: # note
    # loose

    - single
grid:
  - - 1
    - 2
  - - 3
spaced: [ x ]
`;

describe("editing YAML", () => {
  behavesAsAnEditor(yaml, [TUNNEL, SERVICES, "# loose\n- a\n# of:b\n- b\n", "# loose\n"]);

  it.each([
    ["", "list:\n  - a: 1\n"],
    ["# note", "# note\nlist:\n  - a: 1"],
    ["---\n", "---\nlist:\n  - a: 1\n"],
    ["list:\nnext: 1\n", "list:\n  - a: 1\nnext: 1\n"],
    ["list: # note\n", "list: # note\n  - a: 1\n"],
    ["list: [] # note\n", "list: # note\n  - a: 1\n"],
    ["list: ~\n", "list:\n  - a: 1\n"],
    ["other:\n- 1\n", "other:\n- 1\nlist:\n- a: 1\n"],
  ])("starts a list in %j", (before, after) => {
    expect(yaml.insert(before, "f", ["list"], 0, { a: 1 })).toBe(after);
  });

  it("leaves an empty list when the last item goes", () => {
    expect(yaml.remove("list: # note\n  - a\nnext: 1\n", "f", ["list", 0])).toBe("list: [] # note\nnext: 1\n");
  });

  it("touches only what differs, and keeps the kind of quotes", () => {
    const before = "a:\n  x: 'old' # note\n  y:   0x10\n  list:\n    - p # p\n    - q # q\n";
    expect(yaml.set(before, "f", ["a"], { x: "new", y: 16, list: ["o", "q", "r"] })).toBe(
      "a:\n  x: 'new' # note\n  y:   0x10\n  list:\n    - o # p\n    - q # q\n    - r\n",
    );
  });

  it.each(["yes", "On", "n", "1:30", "0755", "1_000", "2001-01-01", "~", "1e3", ".inf"])(
    "quotes %s for YAML 1.1",
    (text) => {
      const written = yaml.set("", "f", ["a"], text);
      expect(written).toBe(`a: "${text}"\n`);
      expect(parse(written, { version: "1.1" })).toEqual({ a: text });
    },
  );

  it("adds no blank line to a scalar that keeps its own", () => {
    expect(yaml.insert("- |+\n  x\n\n- 2\n", "f", [], 1, 1)).toBe("- |+\n  x\n\n- 1\n- 2\n");
  });

  it("writes fresh text when the stored source means something else", () => {
    expect(yaml.insert("l:\n  - a\n", "f", ["l"], 1, "b", "  - c\nevil: 1\n")).toBe("l:\n  - a\n  - b\n");
  });
});

describe("anchors", () => {
  const text = "base: &base\n  port: 1\n  tls: {on: true}\nmerged:\n  <<: *base\n  name: m\ncopy: *base\n";

  it("refuses an edit that would reach other entries", () => {
    expect(failureOf(() => yaml.set(text, "f", ["base", "port"], 2)).message).toMatch(/^f:2: .*anchor &base/);
    expect(failureOf(() => yaml.remove(text, "f", ["base"])).message).toContain("anchor &base");
  });

  it("overrides an inherited key, and refuses to remove it", () => {
    expect(yaml.set(text, "f", ["merged", "port"], 2)).toBe(text.replace("name: m\n", "name: m\n  port: 2\n"));
    expect(yaml.set(text, "f", ["merged", "tls", "x"], 2)).toContain('name: m\n  tls:\n    "on": true\n    x: 2\n');
    expect(failureOf(() => yaml.remove(text, "f", ["merged", "port"])).message).toContain("inherited");
  });

  it("writes an alias out when its own entry changes", () => {
    expect(yaml.remove(text, "f", ["copy", "tls"])).toBe(text.replace("copy: *base", "copy:\n  port: 1"));
  });

  it("reads one anchor used a thousand times", () => {
    expect(yaml.parse(`a: &a {x: 1}\nl:\n${"  - <<: *a\n".repeat(1000)}`, "f").data.l).toHaveLength(1000);
  });

  it("refuses an alias bomb and a cycle", () => {
    const levels = Array.from({ length: 12 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n}, `.repeat(9)}]\n`);
    expect(failureOf(() => yaml.parse(`a0: &a0 x\n${levels.join("")}`, "f")).code).toBe("too_large");
    expect(failureOf(() => yaml.parse("a: &a [*a]\n", "f")).message).toMatch(/^f:1: .*cyclic/);
  });
});

describe("bad YAML", () => {
  it("refuses lone carriage returns instead of reading one long comment", () => {
    expect(failureOf(() => yaml.parse("# note\ra: 1\r", "f")).message).toContain("carriage return");
  });

  it.each(["[".repeat(100_000), "- ".repeat(100_000)])("refuses deep nesting (%#)", (text) => {
    expect(failureOf(() => yaml.parse(text, "f")).code).toBe("too_large");
  });

  it.each(['b: "\\CANARY"', "b: *CANARY", "b: |CANARY", "b: [CANARY", "a: CANARY", "b: !x!CANARY 1", "--- CANARY"])(
    "names the line of %s without quoting it",
    (line) => {
      const { message } = failureOf(() => yaml.parse(`a: 1\n${line}`, "f"));
      expect(message).toMatch(/^f:2: /);
      expect(message).not.toContain("CANARY");
    },
  );
});

it("a carriage return at the very end is a line end, not a value", () => {
  expect(yaml.parse("a: 1\r\ntoken:\r", "sample").data).toEqual({ a: 1, token: null });
});
