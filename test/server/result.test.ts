import { expect, test } from "vitest";
import { Failure } from "../../src/errors.js";
import { registerSecret, Revealed, scrubbedJson } from "../../src/secrets/scrub.js";
import { errorResult, successResult } from "../../src/server/result.js";

test("a write that is too large to show still gives its outcome, and says what is cut", () => {
  const warnings = Array.from({ length: 5000 }, (_, n) => `warning ${n}`);
  const { text, failure } = successResult({
    summary: "Done",
    applied: true,
    changeId: "c1",
    diff: "+行\n".repeat(50_000),
    warnings,
  });
  expect(failure).toBeUndefined();
  expect(Buffer.byteLength(text)).toBeLessThanOrEqual(24_000);
  expect(JSON.parse(text)).toMatchObject({ applied: true, changeId: "c1", diff: expect.stringContaining("not shown") });
  expect(JSON.parse(text).warnings.at(-1)).toBe("… and 4995 more");
});

test("a read that is too large is refused, not cut", () => {
  expect(successResult({ text: "x".repeat(24_000) }).failure.code).toBe("too_large");
});

test("a secret is scrubbed in each spelling, from values, keys and errors", () => {
  const secret = 'ca"nary/+ é';
  registerSecret(secret);
  const spellings = [
    secret,
    JSON.stringify(secret),
    encodeURIComponent(secret),
    Buffer.from(secret).toString("base64"),
  ];
  const result = JSON.parse(successResult({ [secret]: spellings }).text);
  expect(result).toEqual({ "****": ["****", '"****"', "****", "****"] });
  expect(errorResult(new Failure("upstream_error", `bad key ${secret}`)).text).toContain("bad key ****");
});

test("a revealed secret reaches the result alone", () => {
  registerSecret("made-secret");
  const value = { value: new Revealed("made-secret") };
  expect(successResult(value).text).toBe('{"value":"made-secret"}');
  expect(scrubbedJson(value)).toBe('{"value":"****"}');
});
