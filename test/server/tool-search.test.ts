import { expect, test } from "vitest";
import { allTools } from "../../src/server/catalogue.js";
import { searchTools } from "../../src/server/tool-search.js";
import { connect } from "../support/agent.js";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { newInstance } from "../support/instance.js";
import { searchTasks } from "./search-tasks.js";

const COMPACT = ["--profile", "compact"];

test("the right tool comes with its schema for 95% of the tasks, in 1,800 bytes on average", async () => {
  const agent = await connect(newInstance(EVERY_DOMAIN), [...COMPACT, "--toolsets", "all"]);
  const { tasks, missed, bytes } = await searchTasks(agent);
  expect(tasks).toBe(60);
  expect(missed.length, missed.join("\n")).toBeLessThanOrEqual(3);
  expect(bytes).toBeLessThanOrEqual(1800);
});

test("every tool is found by its name, alone", () => {
  for (const tool of allTools()) expect(searchTools(allTools(), `use ${tool.name}`)).toEqual([{ tool, fit: 1 }]);
});

test("a task whose toolset is off gets how to turn it on, and no other tool in its place", async () => {
  const query = "export the network to copy to a second server";
  const agent = await connect(newInstance(EVERY_DOMAIN), COMPACT);
  const { items, off } = await agent.call("tool_search", { query });
  expect(items).toEqual([]);
  const turnOn = "The owner can add config to --toolsets, which now has default.";
  expect(off[0]).toEqual({ name: "config_export", toolset: "config", turnOn });

  const denied = await connect(newInstance({ guard: { denyTools: ["config_*"] } }), COMPACT);
  expect((await denied.call("tool_search", { query })).off).toBeUndefined();
});
