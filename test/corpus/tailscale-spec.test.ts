import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { ApiSpec } from "../support/openapi.js";
import { referencePath } from "../support/reference.js";
import { scenario } from "../tools/tailscale/scenario.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

test("every request of every tool, and of each undo, is valid, and every operation is reached", async () => {
  const spec = new ApiSpec(referencePath("specs", "tailscale.yaml"));
  const { fake, agent, write, undo } = await openTailnet();
  const called = new Set<string>();
  const named = (tool: string) => (called.add(`tailscale_${tool}`), `tailscale_${tool}`);
  let undone = 0;
  await scenario(
    fake,
    (tool, args) => agent.call(named(tool), args),
    async (tool, args) => {
      const { risks = [] } = await agent.call(named(tool), { ...args, dryRun: true });
      if (!risks.some((risk) => risk.includes("cannot be undone"))) {
        undone += Number((await undo(await write(named(tool), args))).applied);
      }
      return write(named(tool), args);
    },
  );

  expect(undone).toBeGreaterThan(30);
  expect((await agent.toolNames()).filter((name) => name.startsWith("tailscale_") && !called.has(name))).toEqual([]);
  expect(spec.problemsIn(fake.requests)).toEqual([]);
  const reached = new Set(fake.requests.map((request) => spec.check(request).operation));
  expect(spec.operations().filter((operation) => !reached.has(operation))).toEqual([]);
}, 120_000);

test("the tools of mcp-tailscale are listed by default, with their arguments", async () => {
  const { instance } = await openTailnet();
  const { tools } = await (await connect(instance)).client.listTools();
  const rows = [...readFileSync(referencePath("tailscale-tools.md"), "utf8").matchAll(/^\| `(\w+)` \|(.*)\|$/gm)];
  expect(rows).toHaveLength(49);
  for (const [, name, cell] of rows) {
    const { properties = {}, required = [] } = tools.find((tool) => tool.name === name).inputSchema;
    const given = cell.match(/\w+\??/g) ?? [];
    expect(Object.keys(properties), name).toEqual(expect.arrayContaining(given.map((each) => each.replace("?", ""))));
    expect(given, name).toEqual(expect.arrayContaining(required));
  }
});
