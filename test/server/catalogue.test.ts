import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();

const listing = async (settings, ...flags) =>
  (await (await connect(newInstance(settings), flags)).client.listTools()).tools;
const bytes = (value) => Buffer.byteLength(JSON.stringify(value));

test("the listing stays within what clients take", async () => {
  const tools = await listing(EVERY_DOMAIN);
  expect(tools.length).toBeLessThanOrEqual(128);
  expect(bytes(tools) / tools.length).toBeLessThanOrEqual(650);
  const core = await listing(EVERY_DOMAIN, "--profile", "core");
  expect(core.length).toBeLessThanOrEqual(40);
  expect(bytes(core)).toBeLessThan(26_000);
  expect(core.map(({ name }) => name)).toEqual(expect.arrayContaining(["add_service", "change_undo"]));
});

test("every tool follows the rules that clients and the write path set", async () => {
  const tools = await listing(EVERY_DOMAIN, "--toolsets", "all");
  expect(new Set(tools.map(({ name }) => name)).size).toBe(tools.length);
  for (const { name, description, inputSchema, annotations } of tools) {
    expect(`netwright:${name}`).toMatch(/^[a-z0-9_:]{1,59}$/);
    expect(description, name).toMatch(/\bUse\b/);
    expect(
      Object.keys(inputSchema).filter((key) => !["type", "properties", "required"].includes(key)),
      name,
    ).toEqual([]);
    expect(JSON.stringify(inputSchema), name).not.toMatch(/"type":\[|"\$ref"/);
    const names = Object.keys(inputSchema.properties);
    expect(
      names.filter((argument) => !/^[a-z][a-zA-Z0-9]*$/.test(argument)),
      name,
    ).toEqual([]);
    expect(names.includes("dryRun") && names.includes("confirm"), name).toBe(!annotations.readOnlyHint);
  }
});

test("only configured domains are listed, and the others say how to be", async () => {
  const agent = await connect(newInstance());
  expect((await agent.toolNames()).filter((name) => /^(frp|tunnel|tailscale|ziti)_/.test(name))).toEqual([]);
  expect((await agent.call("server_info")).toolsets).toEqual(["core", "proxy"]);
  expect(await agent.error("frp_status")).toMatchObject({
    code: "not_configured",
    hint: expect.stringContaining("docs/frp.md"),
  });
  expect((await agent.error("add_servce")).message).toContain('did you mean "add_service"');
  expect(bytes(agent.client.getInstructions())).toBeLessThan(2048);
  expect(agent.client.getServerVersion().version).toBe(JSON.parse(readFileSync("package.json", "utf8")).version);
});

test("--read-only and --toolsets hide tools, and refuse them by name", async () => {
  const instance = newInstance();
  const reader = await connect(instance, ["--read-only"]);
  expect((await reader.client.listTools()).tools.every(({ annotations }) => annotations.readOnlyHint)).toBe(true);
  expect((await reader.error("add_service", { host: "a.test", port })).message).toContain("--read-only");
  expect(instance.journal()).toMatchObject([{ tool: "add_service", status: "refused" }]);

  const limited = await connect(instance, ["--toolsets", "core"]);
  expect(await limited.toolNames()).not.toContain("list_services");
  expect((await limited.error("list_services")).hint).toContain("--toolsets");
  await expect(limited.client.readResource({ uri: "netwright://services" })).rejects.toThrow("no resource");
  expect(await instance.cli("mcp", "--toolsets", "proxi")).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("Choose from"),
  });
});

test.each(["change_batch", "change_undo", "lease_update"])("%s cannot be part of a batch", async (tool) => {
  const agent = await connect(newInstance());
  const { message } = await agent.error("change_batch", { changes: [{ tool }] });
  expect(message).toBe(`changes[0] (${tool}): It cannot be part of a batch.`);
});

test("undoing a network file takes the permission of the tools that it called, and not that of config_apply", async () => {
  const instance = newInstance();
  const text = "version: 1\ngateway: { services: [{ host: a.test, port: 3000 }] }\nend: true\n";
  const { changeId } = await (await connect(instance, ["--toolsets", "all"])).call("config_apply", { text });
  const withoutProxy = await connect(instance, ["--toolsets", "core,config"]);
  expect((await withoutProxy.error("change_undo", { changeId })).code).toBe("denied");
  const withoutConfig = await connect(instance);
  await withoutConfig.call("change_undo", { changeId });
  expect((await withoutConfig.call("list_services")).items).toEqual([]);
});

test("resources give status, services and recent changes", async () => {
  const agent = await connect(newInstance());
  await agent.call("add_service", { host: "api.test", port });
  const read = async (name) =>
    JSON.parse((await agent.client.readResource({ uri: `netwright://${name}` })).contents[0].text);
  const { resources } = await agent.client.listResources();
  expect(resources.map(({ name }) => name)).toEqual(expect.arrayContaining(["status", "services", "changes"]));
  expect((await read("services")).items[0].host).toBe("api.test");
  expect((await read("changes")).items[0].tool).toBe("add_service");
  expect((await read("status")).running).toBe(false);
});

test("a long list is paged within the size limit and loses nothing", async () => {
  const instance = newInstance();
  const entry = (n) => `  - { host: service-${n}.test, paths: [{ path: /, target: ${port} }] }\n`;
  instance.write("services.yaml", `services:\n${Array.from({ length: 1000 }, (_, n) => entry(n)).join("")}`);
  const agent = await connect(instance);
  const hosts = new Set();
  let cursor;
  do {
    const page = await agent.call("list_services", { limit: 1000, cursor });
    expect(bytes(page)).toBeLessThanOrEqual(24_000);
    for (const { host } of page.items) hosts.add(host);
    cursor = page.nextCursor;
  } while (cursor);
  expect(hosts.size).toBe(1000);
});
