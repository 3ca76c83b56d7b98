import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { withLock } from "../../src/instance/lock.js";
import { newInstance } from "../support/instance.js";

test("a process with a long queue lets another have its turn", async () => {
  const { dir } = newInstance();
  const turns = [];
  const busy = Array.from({ length: 20 }, () =>
    withLock(`${dir}/write.lock`, async () => {
      turns.push("busy");
      await sleep(100);
    }),
  );
  await expect.poll(() => turns.length, { interval: 1 }).toBeGreaterThan(0);
  // Another spelling of the path has a queue of its own, as another process does.
  await withLock(`${dir}/./write.lock`, async () => turns.push("other"));
  await Promise.all(busy);
  expect(turns.indexOf("other")).toBeLessThan(6);
});
