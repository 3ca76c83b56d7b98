import { expect, onTestFinished, test, vi } from "vitest";
import { readHealth } from "../../src/console/health.js";
import { recordRound } from "../../src/exposure/history/record.js";
import { openInstance } from "../../src/instance/instance.js";
import { newInstance } from "../support/instance.js";

const HOUR = 3_600_000;

test("the strip of a day tells up, down, unwatched and closed hours apart", async () => {
  const start = Date.parse("2030-01-01T00:00:00Z");
  vi.useFakeTimers({ toFake: ["Date"], now: start });
  onTestFinished(() => void vi.useRealTimers());
  const instance = await openInstance(newInstance({ watch: "1h", probe: {} }).dir, {}, ["watch", "probe", "discovery"]);
  for (const [hour, health] of Object.entries({ 0: "up", 1: "down", 2: "up", 5: "up", 6: "up" })) {
    vi.setSystemTime(start + hour * HOUR);
    const row = {
      system: "toy",
      audience: "internet",
      entry: "https://a",
      hops: [],
      target: "b:1",
      objects: [],
      health,
    };
    await recordRound(instance, {
      rows: [row],
      unread: new Set(),
      isSettled: true,
      startedAt: Date.now(),
      intervalMs: HOUR,
    });
  }
  const [[entry, parts]] = (await readHealth(instance)).day.entries;
  const kinds = parts.slice(-7).map((part) => Object.keys(part).find((health) => part[health] > HOUR / 2));
  expect([entry, ...kinds]).toEqual(["https://a", undefined, "up", "down", "unknown", "unknown", "unknown", "up"]);
});
