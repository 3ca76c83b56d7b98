import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { plainPath } from "./test/support/plain-path.js";

// No test measures time, so these only end one that hangs.
const fuzzMs = Number(process.env.NETWRIGHT_FUZZ_MINUTES ?? 0) * 60_000;
const patience = {
  testTimeout: 120_000 + fuzzMs,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 30_000, interval: 20 } },
};

// A worker keeps what it has loaded and compiled from one file to the next.
// Each test loads the bundle and drops it, so collecting garbage early, or on more threads, costs more than it saves.
const execArgv = ["--no-flush-bytecode", "--single-threaded-gc", "--min-semi-space-size=32"];
const shared = { ...patience, isolate: false, execArgv, env: { PATH: plainPath() } };

export default defineConfig({
  test: {
    globalSetup: "test/support/build-once.ts",
    // How `process.exit` stops a command that runs inside the test's process.
    onUnhandledError: (error) => error.name !== "ProcessExit",
    // Tests also wait, for timers and for the processes that they start.
    maxWorkers: Math.max(4, availableParallelism() - 1),
    projects: [
      {
        test: { ...shared, name: "unit", include: ["test/**/*.test.ts"], exclude: ["test/{real,corpus,stress,vm}/**"] },
      },
      { test: { ...shared, name: "stress", include: ["test/stress/**/*.test.ts"], testTimeout: 600_000 + fuzzMs } },
      { test: { ...patience, name: "corpus", include: ["test/corpus/**/*.test.ts"] } },
      {
        test: {
          ...patience,
          name: "real",
          include: ["test/real/**/*.test.ts"],
          env: { NETWRIGHT_TEST_SPAWN: "1", NETWRIGHT_PROCESS_LIST: "/proc" },
          globalSetup: "test/real/support/summary.ts",
          // The first run compiles some of the servers.
          hookTimeout: 1_800_000,
          fileParallelism: false,
        },
      },
    ],
  },
});
