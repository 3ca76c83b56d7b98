import { cpSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { newInstance } from "../support/instance.js";
import { ENDINGS, endEverything } from "./history.js";

// test/real/upgrade.test.ts saved these instances while their releases ran. Never edit them.

test.each(["b97c724", "ae6ed68"])(
  "the leases of an instance that %s made run out, and the rest undoes",
  async (commit) => {
    const instance = newInstance();
    cpSync(join(import.meta.dirname, "fixtures", `release-${commit}`), instance.dir, { recursive: true });
    instance.clock.advance(Date.parse(instance.journal().at(-1).ts) + 1000 - Date.now());
    await instance.cli("adopt", "--yes");
    const runOut = async () => {
      instance.clock.advance(21 * 3_600_000);
      await expect
        .poll(async () => JSON.parse((await instance.cli("lease", "list", "--json")).stdout).items)
        .toEqual([]);
    };
    expect(await endEverything(instance, runOut)).toEqual(ENDINGS);
  },
);
