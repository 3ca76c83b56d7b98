import { expect, test } from "vitest";
import { z } from "zod";
import { parseArguments } from "../../src/formats/arguments.js";

const schema = z.strictObject({
  name: z.string().optional(),
  localPort: z.int().optional(),
  dryRun: z.boolean().optional(),
  note: z.string().nullish(),
  tags: z.array(z.string()).optional(),
  limit: z.strictObject({ perSecond: z.int() }).optional(),
  patch: z.record(z.string(), z.unknown()).optional(),
});

test.each([
  [
    { dry_run: "false", local_port: "4000" },
    { dryRun: false, localPort: 4000 },
  ],
  [
    { limit: '{"per_second":"5"}', tags: '["a"]' },
    { limit: { perSecond: 5 }, tags: ["a"] },
  ],
  [{ name: 12 }, { name: "12" }],
  [{ name: null, note: null }, { note: null }],
  [
    { name: '{"a":1}', patch: { snake_case: "1", gone: null } },
    { name: '{"a":1}', patch: { snake_case: "1", gone: null } },
  ],
  [undefined, {}],
])("understands %j", (given, meant) => {
  expect(parseArguments(schema, given)).toEqual(meant);
});

test.each([
  [{ localPrt: 1 }, 'Unknown argument "localPrt"; did you mean "localPort"?'],
  [{ limit: { perSecnd: 1 } }, 'did you mean "perSecond"?'],
  [{ limit: {} }, '"limit.perSecond" is required.'],
  [{ dryRun: "no" }, '"dryRun": expected boolean'],
  [{ dryRun: false, dry_run: true }, 'Unknown argument "dry_run"'],
  [{ localPort: "" }, '"localPort": expected number'],
  [[1], "must be a JSON object"],
  [{ tags: Array(10_001).fill("a") }, "the limit is 10000"],
  [{ patch: `${'{"a":'.repeat(100)}1${"}".repeat(100)}` }, "nest deeper"],
])("refuses bad arguments, naming the cause (%#)", (given, message) => {
  expect(() => parseArguments(schema, given)).toThrow(message);
});
