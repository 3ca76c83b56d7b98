import { describe, expect, it } from "vitest";
import { tomlFormat as toml, withoutEmptyTables } from "../../src/formats/toml/index.js";
import { behavesAsAnEditor, failureOf } from "./edit-properties.js";

const CLIENT = String.raw`# loose header
serverAddr = "例え.jp"
auth.token = 'C:\x'  # note
start = [
  # of:one
  "one",
  "two", # of:two
]

[log]
level = "info"

# loose: [[proxies]]
# name = "old"

# of:ssh
[[proxies]]
name = "ssh" # of:ssh
transport.useEncryption = true
note = """
# not a comment
[[proxies]]"""
# of:ssh

[proxies.plugin]
type = "socks5"

[[proxies.headers]]
name = "h1"
# of:h2
[[proxies.headers]]
name = "h2"

# loose

[[visitors]]
name = "v"
ports = [ 1,2 ]

# 网站 of:web
  [[proxies]]
    name = "web"
    meta = { a = 1, "b.c" = [] }
    rules = [{ n = 1 }, { n = 2, x.y = 3 }]

# loose footer
`;

describe("editing TOML", () => {
  behavesAsAnEditor(
    toml,
    [CLIENT, '[[p]]\nname = "a"\n[[p]]\nname = "b"\n', '# loose\n[[p]]\nname = "a"\n\n', "p = []\n"],
    {
      comparable: withoutEmptyTables,
      // An array of tables holds nothing else.
      fairRefusal: "must be a table",
    },
  );

  it("writes nested values as dotted keys, and escapes template braces", () => {
    expect(toml.insert("a = 1\n", "f", ["proxies"], 0, { name: "{{x}}", t: { u: true }, h: [{ n: 1 }] })).toBe(
      'a = 1\n\n[[proxies]]\nname = "{\\u007bx}}"\nt.u = true\nh = [{ n = 1 }]\n',
    );
  });

  it.each(["", "a = 1", "a = 1\n\n\n", "# note\n", "a = 1\n# b = 2\n"])(
    "leaves %j as it was after a first table",
    (text) => {
      expect(toml.remove(toml.insert(text, "f", ["p"], 0, { a: 1 }), "f", ["p", 0])).toBe(text);
    },
  );

  it("puts top-level keys above the first table, next to their like", () => {
    expect(toml.set("# head\n\n# own\n[[p]]\n", "f", ["web", "port"], 1)).toBe(
      "# head\n\nweb.port = 1\n\n# own\n[[p]]\n",
    );
    expect(toml.set("w.a = 1\nz = 1\n[[p]]\n", "f", ["w", "b"], 2)).toBe("w.a = 1\nw.b = 2\nz = 1\n[[p]]\n");
  });

  it("adds a key to the sub-table that holds its siblings", () => {
    expect(toml.set(CLIENT, "f", ["proxies", 0, "plugin", "user"], "u")).toContain('type = "socks5"\nuser = "u"\n');
  });

  it("removes a sub-table that stands apart from its entry", () => {
    expect(toml.remove("[[p]]\na = 1\n[o]\nb = 1\n[p.s]\nc = 1\n", "f", ["p", 0])).toBe("[o]\nb = 1\n");
  });

  it("keeps dates and huge numbers as they are written", () => {
    const text = "d = 1979-05-27\nn = 9223372036854775807\nf = inf\n";
    expect(toml.set(text, "f", ["a"], 1)).toBe(`${text}a = 1\n`);
  });

  it("refuses what TOML cannot hold", () => {
    expect(failureOf(() => toml.set("", "f", ["a"], { b: null })).message).toContain('"a.b" is null');
    expect(failureOf(() => toml.insert("[[p]]\n", "f", ["p"], 0, 1)).message).toContain("must be a table");
  });

  it("finds lines", () => {
    expect(toml.parse(CLIENT, "f").lineOf(["proxies", 0, "plugin", "type"])).toBe(26);
  });

  it.each(["b = CANARY", 'b = "\\CANARY"', 'a = "CANARY"', 'b = "CANARY'])("names the line of %s only", (line) => {
    const { message } = failureOf(() => toml.parse(`a = 1\n${line}`, "f"));
    expect(message).toMatch(/^f:2: /);
    expect(message).not.toContain("CANARY");
  });

  it("names the line of a key that is too deep, and takes the same words in a string", () => {
    const key = `${"a . ".repeat(70)}a`;
    expect(() => toml.parse(`b = 1\n[${key}]\n`, "f.toml")).toThrow("f.toml:2");
    expect(toml.parse(`b = """\n${key}"""\n`, "f.toml").data).toEqual({ b: key });
  });

  it.each([`a = ${"[".repeat(100_000)}`, `${"a.".repeat(100_000)}a = 1`])("refuses deep nesting (%#)", (text) => {
    expect(failureOf(() => toml.parse(text, "f")).code).toBe("too_large");
  });
});
