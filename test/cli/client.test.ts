import { execFileSync } from "node:child_process";
import { cpSync, existsSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { entryName } from "../../src/cli/client/entry-name.js";
import { installSkills } from "../../src/cli/client/skills.js";
import { sshLaunch } from "../../src/cli/ssh/target.js";
import { allTools } from "../../src/server/catalogue.js";
import { newInstance } from "../support/instance.js";
import { launch } from "../support/wrapper.js";

const add = (instance, ...args) => instance.cli("client", "add", ...args);
const addJson = async (instance, ...args) => JSON.parse((await add(instance, ...args, "--json")).stdout);
const settingsHome = process.platform === "darwin" ? "Library/Application Support" : ".config";

test.each([
  [["claude-code"], ".mcp.json", "mcpServers"],
  [["claude-code", "--user"], ".claude.json", "mcpServers"],
  [["cursor"], ".cursor/mcp.json", "mcpServers"],
  [["vscode"], ".vscode/mcp.json", "servers"],
  [["vscode", "--user"], `${settingsHome}/Code/User/mcp.json`, "servers"],
  [["gemini"], ".gemini/settings.json", "mcpServers"],
  [["claude-desktop"], `${settingsHome}/Claude/claude_desktop_config.json`, "mcpServers"],
])("client add %j writes an entry that starts this instance without a PATH", async (args, file, key) => {
  const instance = newInstance();
  await add(instance, ...args, "--read-only");
  const agent = await launch(JSON.parse(instance.read(file))[key].netwright, { PATH: "", HOME: "" });
  expect(await agent.call("server_info")).toMatchObject({ instance: instance.dir, readOnly: true });
});

const HEAD = '{\n\t// Серверы команды\n\t"servers": {\n\t\t"docs": { "url": "https://docs.example/mcp" }, // 文档\n';
const TAIL = '\t},\n\t"inputs": [],\n}\n';

test.each([
  ["UTF-8", "utf8", "", "\n"],
  ["a BOM and CRLF", "utf8", "\ufeff", "\r\n"],
  ["UTF-16", "utf16le", "\ufeff", "\r\n"],
])("the rest of a file in %s stays byte for byte, and repeating changes nothing", async (_name, charset, bom, end) => {
  const instance = newInstance();
  const [head, tail] = [bom + HEAD, TAIL].map((text) => text.replaceAll("\n", end));
  instance.write(".vscode/mcp.json", Buffer.from(head + tail, charset));
  expect(await addJson(instance, "vscode")).toMatchObject({ applied: true });
  const text = readFileSync(instance.path(".vscode/mcp.json"), charset);
  expect([text.slice(0, head.length), text.slice(-tail.length)]).toEqual([head, tail]);
  expect(text).toContain(`\t\t"netwright": {${end}`);
  expect(await addJson(instance, "vscode")).toMatchObject({ applied: false });
});

test.each([
  ['{\n"mcpServers": {,}}', /\.mcp\.json:2/],
  ['{"mcpServers": []}', /"mcpServers" must be a JSON object/],
  [Buffer.from('{"a": "caf\xe9"}', "latin1"), /legacy code page/],
  ['{"mcpServers": {"netwright": {"command": "mine"}}}', /different entry.*--force/],
])("the file %s is refused and left alone", async (content, message) => {
  const instance = newInstance();
  instance.write(".mcp.json", content);
  expect(await add(instance, "claude-code")).toMatchObject({ code: 1, stderr: expect.stringMatching(message) });
  expect(readFileSync(instance.path(".mcp.json"))).toEqual(Buffer.from(content));
});

test("--force replaces how an entry starts and keeps its env; --dry-run writes nothing", async () => {
  const instance = newInstance();
  const before = JSON.stringify({ mcpServers: { netwright: { type: "http", url: "http://x", env: { A: "1" } } } });
  instance.write(".mcp.json", before);
  await add(instance, "claude-code", "--force", "--dry-run");
  expect(instance.read(".mcp.json")).toBe(before);
  const { entry } = await addJson(instance, "claude-code", "--force");
  expect(JSON.parse(instance.read(".mcp.json")).mcpServers.netwright).toEqual({ ...entry, env: { A: "1" } });
});

test("over SSH the entry names the wrapper, and limits are left to it", async () => {
  const instance = newInstance();
  const { name, entry } = await addJson(instance, "claude-code", "--ssh", "ops@edge-1", "--instance", "/srv/my net");
  expect([name, ...entry.args.slice(-2)]).toEqual([
    "netwright-edge-1",
    "ops@edge-1",
    "'/srv/my net/start-mcp-stdio.sh'",
  ]);
  expect((await add(instance, "cursor", "--ssh", "edge-1", "--read-only")).stderr).toContain("wrapper install");
  expect(existsSync(instance.path(".cursor"))).toBe(false);
});

test.each(["-oProxyCommand=x", "a b", "a;b", "$(x)", "user@-host", ""])("%j is not taken for a host", (host) => {
  expect(() => sshLaunch({ host })).toThrow("not an SSH host");
});

test.each([
  ["ops@edge-1.example.com", "netwright-edge-1"],
  ["ssh://ops@10.0.0.5:2222", "nw-10-0-0-5-2222"],
  ["192.168.100.200", "nw-192-168-100-200"],
  ["ssh://nas", "netwright-nas"],
])("the entry for %s is called %s", (host, name) => expect(entryName(host)).toBe(name));

test("no entry's name makes a tool's longer than 64 characters, and long names stay apart", () => {
  const hosts = [
    "192.168.100.200:2222",
    "192.168.100.200:2223",
    "ops@a-very-long-name-of-a-host",
    "ssh://[2001:db8::17]:22",
  ];
  const names = [...hosts.map((host) => entryName(host)), entryName("edge-1", "read-only-for-ci")];
  expect(new Set(names).size).toBe(names.length);
  expect(Math.max(...names.flatMap((name) => allTools().map((tool) => `mcp__${name}__${tool.name}`.length)))).toBe(64);
});

test("the example's SSH entry is the one that client add writes", () => {
  const { mcpServers } = JSON.parse(readFileSync(".mcp.json.example", "utf8"));
  expect(mcpServers["netwright-edge-1"]).toEqual({
    type: "stdio",
    ...sshLaunch({ host: "ops@edge-1", identity: "~/.ssh/netwright" }),
  });
});

describe("skills", () => {
  test("client add puts the package's skills where the client reads them, unless told not to", () => {
    const project = newInstance();
    for (const part of ["dist", "package.json"]) cpSync(part, project.path("package", part), { recursive: true });
    project.write("package/skills/expose/SKILL.md", "How to expose.\n");
    const command = [project.path("package/dist/netwright.js"), "client", "add"];
    for (const args of [["claude-code"], ["vscode"], ["cursor", "--no-skills"]]) {
      execFileSync(process.execPath, [...command, ...args], { cwd: project.dir, env: project.env });
    }
    const folders = [".claude", ".github", "package"];
    expect(project.filesContaining("How to expose.").sort()).toEqual(
      folders.map((at) => `${at}/skills/expose/SKILL.md`),
    );
  });

  test("an untouched copy follows the release, and an edited one stays", async () => {
    const files = newInstance();
    const install = () => installSkills(files.path("package"), files.path("client"));
    for (const name of ["a", "b", "c"]) files.write(`package/${name}/SKILL.md`, "one\n");
    files.write("client/c/SKILL.md", "someone's own\n");
    expect((await install()).map(({ status }) => status)).toEqual(["installed", "installed", "edited"]);

    files.write("client/a/SKILL.md", "one\r\n");
    files.write("client/b/SKILL.md", "one, edited\n");
    for (const name of ["a", "b"]) files.write(`package/${name}/SKILL.md`, "two\n");
    expect((await install()).map(({ status }) => status)).toEqual(["updated", "edited", "edited"]);
    expect(["a", "b"].map((name) => files.read(`client/${name}/SKILL.md`))).toEqual(["two\n", "one, edited\n"]);
  });
});
