import { join } from "node:path";
import { defineConfig } from "vitest/config";

// The guest is emulated in software, where one command can take a minute.
const patience = {
  testTimeout: 3_600_000,
  hookTimeout: 3_600_000,
  expect: { poll: { timeout: 900_000, interval: 5000 } },
};

export default defineConfig({
  test: {
    root: join(import.meta.dirname, "../.."),
    globalSetup: ["test/support/build-once.ts", "test/vm/support/boot.ts"],
    onUnhandledError: (error) => error.name !== "ProcessExit",
    fileParallelism: false,
    projects: [
      { test: { ...patience, name: "guest", include: ["test/vm/*.test.ts"] } },
      {
        test: {
          ...patience,
          name: "docker",
          // The Docker suite, which `npm test` runs on the fake.
          include: ["test/systems/host/{docker,containers}.test.ts"],
          alias: { "../../fakes/docker.js": join(import.meta.dirname, "support/real-docker.ts") },
        },
      },
    ],
  },
});
