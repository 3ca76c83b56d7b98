import fc from "fast-check";
import { expect, test } from "vitest";
import { describeRow, rankedRows } from "../../src/console/page/exposure-rows.js";
import { gridFor, layOutLane } from "../../src/console/page/map-layout.js";
import { visible } from "../../src/console/page/wording.js";

const row = (entry, more = {}) => ({
  system: "tunnel",
  audience: "internet",
  entry,
  hops: [],
  target: "localhost:3000",
  protection: "none",
  ...more,
});

test("at any width, no two boxes overlap, none leaves the picture, and every stage of every way is drawn", () => {
  const stages = fc.record({
    hops: fc.array(fc.constantFrom("tunnel", "gateway", "frp"), { maxLength: 5 }),
    target: fc.constantFrom("a:1", "b:2"),
  });
  const rows = fc.array(stages, { minLength: 1, maxLength: 25 });
  const property = fc.property(rows, fc.integer({ min: 280, max: 1400 }), (made, width) => {
    const rows = rankedRows({ items: made.map((more, index) => row(`e${index}`, more)) });
    const { boxes, height } = layOutLane(rows, gridFor(width, rows));
    const meet = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width && a.y < b.y + b.height && b.y < a.y + a.height;
    expect(boxes.filter((a) => boxes.some((b) => a !== b && meet(a, b)))).toEqual([]);
    expect(boxes.filter((box) => box.width < 120 || box.x + box.width > width || box.y + box.height > height)).toEqual(
      [],
    );
    for (const row of rows) {
      const passed = boxes.filter((box) => box.rows.includes(row)).toSorted((a, b) => a.x - b.x || a.y - b.y);
      expect(passed.map(({ label }) => label).join(" → ")).toBe([row.entry, ...row.hops, row.target].join(" → "));
    }
  });
  fc.assert(property, { seed: 8, numRuns: 150 });
});

test("the widest audience comes first, and within it the worst finding", () => {
  const finding = (entry, severity) => ({ entry, severity, message: "Open." });
  const rows = rankedRows({
    items: [row("local", { audience: "local" }), row("fine"), row("dead"), row("db", { hops: ["frp", "gateway"] })],
    findings: [finding("db", "high"), finding("local", "high"), finding("dead", "medium")],
  });
  expect(rows.map(({ entry }) => entry)).toEqual(["db", "dead", "fine", "local"]);
  expect(describeRow(rows[0])).toBe(
    "Internet: db through frp, then gateway to localhost:3000; no protection. Finding, high: Open.",
  );
});

test("a finding about one backend of an entry does not mark the others", () => {
  const items = [row("shop", { target: "web:80" }), row("shop", { target: "api:81" })];
  const marksOf = (target) =>
    rankedRows({ items, findings: [{ entry: "shop", severity: "low", target }] })
      .filter(({ findings }) => findings.length > 0)
      .map(({ target }) => target);
  expect(marksOf("api:81")).toEqual(["api:81"]);
  expect(marksOf(undefined)).toEqual(["api:81", "web:80"]);
});

test("characters that hide or reorder text are spelled out, and other scripts are left alone", () => {
  expect(visible("a\u202eb\r\u0000\u200bc\n\tשלום 日本")).toBe("a\\u202eb\\u000d\\u0000\\u200bc\n\tשלום 日本");
});
