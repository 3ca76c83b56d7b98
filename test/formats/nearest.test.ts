import { expect, test } from "vitest";
import { nearest } from "../../src/formats/validation.js";

const KNOWN = ["host", "path", "port", "localPort", "target", "confirm", "dryRun", "ttl"];

test.each([
  ["prot", "port"],
  ["hots", "host"],
  ["hostname", "host"],
  ["localPrt", "localPort"],
  ["dry-run", "dryRun"],
  ["confirmed", "confirm"],
  ["at", undefined],
  ["allowFrom", undefined],
  ["url", undefined],
  ["name", undefined],
  ["", undefined],
])("the guess for %j is %j", (word, guess) => {
  expect(nearest(word, KNOWN)).toBe(guess);
});
