import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";

// Generous, because many tests start the built command; no test measures time.
const patience = {
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 30_000 } },
  // A port that a test found free can be taken by another before it is bound. The report shows each retry.
  retry: process.env.CI ? 1 : 0,
};

export default defineConfig({
  test: {
    globalSetup: "test/support/build-once.ts",
    // The tests mostly wait for the processes that they start.
    maxWorkers: Math.max(3, availableParallelism() - 1),
    projects: [
      { test: { ...patience, name: "unit", include: ["test/**/*.test.ts"], exclude: ["test/{real,corpus}/**"] } },
      { test: { ...patience, name: "corpus", include: ["test/corpus/**/*.test.ts"] } },
      {
        test: {
          ...patience,
          name: "real",
          include: ["test/real/**/*.test.ts"],
          globalSetup: "test/real/support/summary.ts",
          // The first run compiles some of the servers.
          hookTimeout: 1_800_000,
          fileParallelism: false,
        },
      },
    ],
  },
});
