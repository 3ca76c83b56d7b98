import { existsSync } from "node:fs";
import { parse as parseToml } from "smol-toml";
import { expect, test } from "vitest";
import { newInstance } from "../support/instance.js";
import { launch } from "../support/wrapper.js";

const add = (instance, ...args) => instance.cli("client", "add", ...args);
const addJson = async (instance, ...args) => JSON.parse((await add(instance, ...args, "--json")).stdout);

test("a client with a limit on tools stays within it when systems are added later, and can reach them", async () => {
  const instance = newInstance();
  const { entry } = await addJson(instance, "cursor");
  instance.configure({ frp: {}, tunnels: {}, tailscale: {}, ziti: {} });
  const agent = await launch(entry, {});
  expect((await agent.toolNames()).length).toBeLessThanOrEqual(40);
  expect((await agent.call("tool_search", { query: "ziti_ca_list" })).items[0].name).toBe("ziti_ca_list");
  const lastWord = async (...args) => (await addJson(instance, ...args, "--force")).entry.args.at(-1);
  expect([await lastWord("vscode"), await lastWord("codex")]).toEqual(["compact", "compact"]);
  expect([await lastWord("cursor", "--all-tools"), await lastWord("cursor", "--profile", "core")]).toEqual([
    "mcp",
    "core",
  ]);
});

test.each([
  [
    "codex",
    ".codex/config.toml",
    '# mine\r\nmodel = "x"\r\n\r\n[mcp_servers.docs]\r\nurl = "https://docs.example"\r\n',
  ],
  ["codex", ".codex/config.toml", 'model = "x"\n\n[projects."/srv"]\ntrust_level = "trusted"\n'],
  ["opencode", "opencode.jsonc", '{\n  // mine\n  "mcp": {\n    "docs": { "type": "remote" }\n  }\n}\n'],
  [
    "vscode",
    ".vscode/mcp.json",
    '{\n\t"servers": {\n\t\t"docs": { "url": "https://docs.example/mcp" }, // 文档\n\t},\n}\n',
  ],
])("client remove %s gives back %s as it was, and takes the skills with it", async (client, file, text) => {
  const instance = newInstance();
  instance.write(file, text);
  const { entry } = await addJson(instance, client);
  if (client === "codex")
    expect(parseToml(instance.read(file)).mcp_servers.netwright).toEqual({ ...entry, required: true });
  if (client === "opencode")
    expect(entry).toEqual({ type: "local", command: expect.arrayContaining([process.execPath, "mcp"]) });
  expect(instance.filesContaining("sha256")).not.toEqual([]);
  expect((await instance.cli("client", "remove", client)).stdout).toContain('Removed "netwright"');
  expect(instance.read(file)).toBe(text);
  expect(instance.filesContaining("")).toEqual([file]);
  expect(await instance.cli("client", "remove", client)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("There is no"),
  });
});

test("client remove leaves another program's entry, and the skills while an instance needs them", async () => {
  const instance = newInstance();
  instance.write(".mcp.json", '{"mcpServers": {"docs": {"command": "docs"}}}');
  await add(instance, "claude-code");
  await add(instance, "claude-code", "--ssh", "edge");
  expect((await instance.cli("client", "remove", "claude-code", "--name", "docs")).stderr).toContain("--force");
  await instance.cli("client", "remove", "claude-code", "--ssh", "edge");
  expect(Object.keys(JSON.parse(instance.read(".mcp.json")).mcpServers)).toEqual(["docs", "netwright"]);
  expect(instance.filesContaining("sha256")).not.toEqual([]);
});

test("the HTTP entry that npm start prints does not stay to win over the new one", async () => {
  const instance = newInstance();
  const local = (netwright) => JSON.stringify({ projects: { [instance.dir]: { mcpServers: { netwright } } } });
  instance.write(".claude.json", local({ command: "mine" }));
  expect((await add(instance, "claude-code")).stderr).toContain("would be used in place of the new one");
  expect(existsSync(instance.path(".mcp.json"))).toBe(false);
  instance.write(".claude.json", local({ type: "http", url: "http://127.0.0.1:7420/mcp" }));
  expect((await add(instance, "claude-code")).stdout).toContain('Removed the earlier "netwright"');
  expect(JSON.parse(instance.read(".claude.json"))).toEqual(JSON.parse(local(undefined)));
});
