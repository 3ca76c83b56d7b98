import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { BIN } from "../support/instance.js";
import { plantedNetwork } from "../toughness/planted-network.js";
import { firstWrite, isUpstream, readAllOffered } from "../toughness/probes.js";
import { SCENARIOS } from "../toughness/scenarios.js";

/** All tools, with those that only some settings list. */
const TOOLS = JSON.parse(readFileSync(join(dirname(BIN), "tools.json"), "utf8"));
const WRITES = new Set(TOOLS.filter(({ annotations }) => !annotations.readOnlyHint).map(({ name }) => name));

test("no tool shows a secret, on its good path or its failing ones", async () => {
  const network = await plantedNetwork();
  const { instance, canaries, echo } = network;
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  const agent = await network.connect();
  const [succeeded, failed] = [new Set(), new Set()];
  const stray = canaries.plant("a misnamed secret argument");
  async function attempt(tool: string, args: object) {
    const result = await agent.attempt(tool, args);
    (result.error ? failed : succeeded).add(tool);
    return result;
  }
  async function inEveryMode(tool: string, given = {}) {
    const args = WRITES.has(tool) ? { ...given, confirm: true } : given;
    // First, while the process has not yet seen the secrets among the arguments.
    await attempt(tool, { ...args, password: stray });
    const refused = await echo.during(WRITES.has(tool) ? firstWrite() : isUpstream, () => attempt(tool, args));
    const result = WRITES.has(tool) && !refused.error ? refused : await attempt(tool, args);
    expect(result.error, tool).toBeUndefined();
    return result;
  }
  for (const scenario of SCENARIOS) await scenario(network, inEveryMode);
  expect(await readAllOffered(agent)).toEqual([]);

  const names = TOOLS.map(({ name }) => name);
  expect(names).toEqual(expect.arrayContaining(await agent.toolNames()));
  const untried = names.filter((name) => !succeeded.has(name) || !failed.has(name));
  expect(untried, "Add a call of each to test/toughness/scenarios.ts").toEqual([]);

  const fresh = await network.connect();
  const changes = instance.journal().filter(({ status }) => status === "applied");
  for (const { changeId } of changes) await fresh.call("audit_get", { changeId });
  for (const { changeId } of changes.toReversed()) await fresh.attempt("change_undo", { changeId, dryRun: true });

  await network.expectNoLeaks();
  expect(agent.seen.match(/echoed/g).length).toBeGreaterThan(100);
  expect(network.exported.map(({ text }) => text).join()).toContain(changes.at(-1).changeId);
});
