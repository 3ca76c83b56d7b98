import { expect, test } from "vitest";
import { allTools } from "../../src/server/catalogue.js";
import { offeredTools } from "../../src/server/offered-tools.js";
import { titleOf } from "../../src/tools/title.js";
import { connect } from "../support/agent.js";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { newInstance } from "../support/instance.js";

const namesOf = (tools) => tools.map(({ name }) => name);
const SEARCH_AND_CALL = ["tool_search", "tool_read", "tool_write"];
const byDefault = allTools().filter(({ toolset, domain, requires }) => toolset === domain && requires !== "headscale");

test.each([0, 5, 30])("with %i more tools the listing has 128, and only Tailscale's give way", (count) => {
  const more = Array.from({ length: count }, (_, index) => ({ ...byDefault[0], name: `new_${index}`, core: false }));
  const permitted = [...byDefault, ...more];
  const listed = namesOf(offeredTools(permitted));
  expect(listed).toHaveLength(128);
  expect(listed).toEqual(expect.arrayContaining(SEARCH_AND_CALL));
  const leftOut = permitted.filter(({ name }) => !listed.includes(name));
  expect(leftOut.filter(({ domain, core }) => domain !== "tailscale" || core)).toEqual([]);
  const seldom = permitted.filter(({ seldomUsed }) => seldomUsed);
  expect(leftOut.filter(({ seldomUsed }) => seldomUsed)).toHaveLength(Math.min(leftOut.length, seldom.length));
});

test("exactly 128 tools are all listed, and so are those of a toolset that the owner has turned on", () => {
  expect(namesOf(offeredTools(byDefault.slice(0, 128)))).toEqual(namesOf(byDefault.slice(0, 128)));
  expect(namesOf(offeredTools(allTools()))).toEqual(namesOf(allTools()));
});

test("a tool that is left out is found, and can be called by name or through tool_read", async () => {
  const guard = { allowFeatures: ["*"] };
  const agent = await connect(newInstance({ ...EVERY_DOMAIN, guard }));
  const listed = await agent.toolNames();
  expect(listed).toHaveLength(128);
  const { name } = byDefault.find((tool) => !listed.includes(tool.name) && tool.annotations.readOnlyHint);
  expect(namesOf((await agent.call("tool_search", { query: name })).items)).toEqual([name]);
  // The tool itself refuses the argument, so nothing is sent.
  const args = { nonsense: 1 };
  for (const refusal of [await agent.error(name, args), await agent.error("tool_read", { tool: name, args })])
    expect(refusal.message).toContain('Unknown argument "nonsense"');
});

test("every tool has a title of its own, until a profile's listing has no room for them", () => {
  const titles = offeredTools(allTools()).map(({ title }) => title);
  expect(new Set(titles).size).toBe(titles.length);
  expect(["frp_proxy_list", "tailscale_key_list", "ziti_status"].map(titleOf)).toEqual([
    "List frp proxies",
    "List Tailscale keys",
    "Ziti status",
  ]);
  expect(offeredTools(allTools().slice(0, 5), "core").every(({ title }) => title)).toBe(true);
  expect(offeredTools(allTools(), "core").some(({ title }) => title)).toBe(false);
});

test("server_info names the toolsets that are off, of the systems that are set up", async () => {
  const instance = newInstance({ ziti: EVERY_DOMAIN.ziti });
  const offWith = async (...flags) => (await (await connect(instance, flags)).call("server_info")).toolsetsOff;
  expect(Object.keys(await offWith())).toEqual(["config", "ziti-extra"]);
  expect((await offWith("--toolsets", "core,ziti")).proxy).toBe(
    "The owner can add proxy to --toolsets, which now has core,ziti.",
  );
  expect(await offWith("--toolsets", "all")).toBeUndefined();
});
