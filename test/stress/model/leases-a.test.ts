import { expect, test } from "vitest";
import { runSeeds } from "./leases-model.js";

// The 50,000 steps are in two files, so that two cores share them.
test(
  "leases, pauses and undos in any order give the oracle's network, and break no rule",
  { timeout: 1_800_000 },
  async () => {
    const { NETWRIGHT_MODEL_SEED: first = 1, NETWRIGHT_MODEL_RUNS: runs = 250 } = process.env;
    expect(await runSeeds(Number(first), Number(runs))).toEqual([]);
  },
);
