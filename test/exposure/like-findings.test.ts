import { expect, test } from "vitest";
import { groupLikeFindings } from "../../src/exposure/like-findings.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { writeDeadRoutes } from "./dead-routes.js";

const bytes = (value) => Buffer.byteLength(JSON.stringify(value));

test("40 dead backends are one finding, and the map stays under 8,000 bytes", async () => {
  const instance = newInstance({ frp: {} });
  await writeDeadRoutes(instance, 40);
  const agent = await connect(instance);
  const map = await agent.call("exposure_map");
  const dead = ({ findings }) => findings.filter(({ code }) => code === "dead_backend");
  expect(map.items).toHaveLength(40);
  expect(dead(map)).toMatchObject([
    { count: 40, entry: map.items[0].entry, message: expect.stringContaining("39 more like it") },
  ]);
  expect(map.findingTotals.medium).toBe(40);
  expect(bytes(map)).toBeLessThanOrEqual(8000);
  expect(bytes(await agent.call("exposure_map", { limit: 1 }))).toBeLessThan(1500);

  const each = dead(await agent.call("exposure_map", { eachFinding: true }));
  expect(each.length).toBeGreaterThan(10);
  expect(each.filter(({ count }) => count)).toEqual([]);
});

test("only findings of one severity, code and system are grouped, and a high one names every entry", () => {
  const findings = (count, differing) =>
    Array.from({ length: count }, (_, index) => ({
      severity: "high",
      code: "open_database",
      system: "frp",
      entry: `tcp://a.example.com:${6000 + index}`,
      message: "It is open.",
      fix: "Close it.",
      ...differing,
    }));
  const few = [{ system: "tunnel" }, { code: "open_admin" }, { severity: "medium" }].flatMap((own) => findings(5, own));
  const many = findings(20, {});
  const [group, ...rest] = groupLikeFindings([...many, ...few]);
  expect([group.entry, ...group.alsoAt]).toEqual(many.map(({ entry }) => entry));
  expect(rest).toEqual(few);
});
