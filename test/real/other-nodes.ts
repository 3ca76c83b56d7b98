// `npm run test:nodes`: the gateway's tests and the main story, on the Node versions after the oldest that is supported.
// `npm run test:node24`: all of `npm test`, on the version that is recommended.
import { spawnSync } from "node:child_process";
import { npmPackage } from "./support/packages.js";

// 22.21.0 is the release in which one WebSocket over HTTPS ends a server that is not prepared for it.
const VERSIONS = ["22.21.0", "24.24.0"];
const isWhole = process.argv.includes("--whole");
const TESTS = ["run", "--project=unit", "--reporter=dot", ...(isWhole ? [] : ["test/gateway/", "test/story.test.ts"])];

for (const version of isWhole ? VERSIONS.slice(-1) : VERSIONS) {
  const node = await npmPackage(`node-${process.platform}-${process.arch}`, version);
  console.log(`On Node ${version}:`);
  const options = { env: { ...process.env, ...node.env }, stdio: "inherit" } as const;
  if (spawnSync(node.bin("node"), ["node_modules/vitest/vitest.mjs", ...TESTS], options).status !== 0) process.exit(1);
}
