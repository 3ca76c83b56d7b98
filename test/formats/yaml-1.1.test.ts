import { expect, test } from "vitest";
import { yaml11Format } from "../../src/formats/yaml/index.js";

test.each([
  ["no", false],
  ["Off", false],
  ["Y", true],
  ["'no'", "no"],
  ["!!str no", "no"],
  ["nO", "nO"],
  ["0755", 493],
  ["08080", 8080],
  ["1_000", 1000],
  ["-0x1F", -31],
  ["0b101", 5],
  ["1:30", "1:30"],
  ["10.0.0.1", "10.0.0.1"],
  ["~", null],
])("%s is read as Go reads it", (source, value) => {
  expect(yaml11Format.parse(`key: ${source}\n`, "f").data).toEqual({ key: value });
});

test("an edit leaves the spelling of what it does not change", () => {
  expect(yaml11Format.set("a: no\nb: on\n", "f", [], { a: false, b: "on" })).toBe('a: no\nb: "on"\n');
});
