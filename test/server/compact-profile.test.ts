import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";

const port = await heldPort();
const COMPACT = ["--profile", "compact"];
const namesIn = ({ items }) => items.map(({ name }) => name);

test("the listing is under 8 KB, and a tool that was found can be called", async () => {
  const instance = newInstance(EVERY_DOMAIN);
  const agent = await connect(instance, [...COMPACT, "--toolsets", "all"]);
  const { tools } = await agent.client.listTools();
  expect(Buffer.byteLength(JSON.stringify(tools))).toBeLessThan(8000);
  expect(Buffer.byteLength(agent.client.getInstructions())).toBeLessThan(2000);
  const { items } = await agent.call("tool_search", { query: "ziti_cluster_add" });
  expect(items).toHaveLength(1);
  expect(items[0]).toMatchObject({ name: "ziti_cluster_add", callWith: "tool_write", inputSchema: { type: "object" } });
  expect(await agent.call("tool_search", { query: "???" })).toEqual({ items: [], total: 0 });
  expect(await agent.call("tool_read", { tool: "proxy_status" })).toMatchObject({ running: false });
});

test("the guard and the journal see the real tool, and tool_read never writes", async () => {
  const instance = newInstance({
    guard: { allowTools: ["*_service", "list_services"], denyTools: ["remove_service"] },
  });
  const agent = await connect(instance, COMPACT);
  const add = { tool: "add_service", args: { host: "api.test", port } };
  expect(await agent.error("tool_read", add)).toMatchObject({ code: "invalid_input", hint: "Use tool_write." });
  expect((await agent.error("tool_write", { ...add, dryRun: true })).message).toContain("dryRun");
  expect((await agent.call("tool_read", { tool: "list_services" })).total).toBe(0);

  expect(await agent.call("tool_write", { ...add, args: JSON.stringify(add.args) })).toMatchObject({ applied: true });
  expect(instance.journal().at(-1)).toMatchObject({ tool: "add_service", args: add.args });
  const remove = { tool: "remove_service", args: { host: "api.test", confirm: true } };
  expect(await agent.error("tool_write", remove)).toMatchObject({ code: "denied" });
  expect(instance.journal().at(-1)).toMatchObject({ tool: "remove_service", status: "refused" });
  expect(await agent.error("tool_read", { tool: "tool_write", args: add })).toMatchObject({ code: "not_found" });
  expect(namesIn(await agent.call("tool_search", { query: "remove_service" }))).not.toContain("remove_service");
});

test("a read-only token neither finds nor calls a write", async () => {
  const instance = newInstance();
  const { stdout } = await instance.cli("token", "add", "ci", "--read-only");
  const token = /[\w-]{32,}/.exec(stdout)[0];
  const agent = await connectOverHttp(instance, { ...(await serve(instance, ...COMPACT)), token });
  expect(await agent.toolNames()).not.toContain("tool_write");
  expect(namesIn(await agent.call("tool_search", { query: "add a service" }))).not.toContain("add_service");
  const refusal = await agent.error("tool_write", { tool: "add_service", args: { host: "a.test", port } });
  expect(refusal.message).toContain("the token ci");
});

test("a listing that fits has none of the three tools", async () => {
  const agent = await connect(newInstance());
  expect((await agent.toolNames()).filter((name) => name.startsWith("tool_"))).toEqual([]);
  expect(await agent.error("tool_search", { query: "route" })).toMatchObject({ code: "not_found" });
});
