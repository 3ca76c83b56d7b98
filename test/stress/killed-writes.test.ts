import { spawn } from "node:child_process";
import { once } from "node:events";
import { watch } from "node:fs";
import { text } from "node:stream/consumers";
import fc from "fast-check";
import { expect, test } from "vitest";
import { BIN, newInstance } from "../support/instance.js";
import { addBoth, callWithFault, expectJournalAgreesWithFile } from "../support/interrupted-write.js";

/** Kills a write a number of milliseconds after it first touches the instance. */
async function killedAfter(instance, delay, name) {
  const child = spawn(process.execPath, [BIN, "call", "change_batch", JSON.stringify(addBoth(name))], {
    env: instance.env,
  });
  const watcher = watch(instance.path("state")).once("change", () => setTimeout(() => child.kill("SIGKILL"), delay));
  const [output] = await Promise.all([text(child.stdout), once(child, "exit")]);
  watcher.close();
  return output ? JSON.parse(output) : undefined;
}

test("200 writes killed at random points, recoveries among them, lose no acknowledged change", async () => {
  const instance = newInstance();
  await instance.cli("init");
  const acknowledged = [];
  let killed = 0;
  const points = fc.sample(fc.noBias(fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 40 }))), {
    seed: 7,
    numRuns: 2000,
  });
  for (const [round, [byClock, point]] of points.entries()) {
    const result = byClock
      ? await killedAfter(instance, point * 5, `r${round}`)
      : await callWithFault(instance, `kill:${point}`, "change_batch", addBoth(`r${round}`));
    expect(result?.error).toBeUndefined();
    if (result) acknowledged.push(`r${round}-a.test`, `r${round}-b.test`);
    else if (++killed === 200) break;
  }
  expect(killed).toBe(200);
  expect(acknowledged.length).toBeGreaterThan(0);
  expect(await expectJournalAgreesWithFile(instance)).toEqual(expect.arrayContaining(acknowledged));
});
