import { rmSync, symlinkSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { answerQuestions } from "../../src/host/control-socket.js";
import { VERSION } from "../../src/instance/package.js";
import { stableNode } from "../../src/instance/stable-node.js";
import { BIN, newInstance } from "../support/instance.js";

async function findings(instance) {
  const { items } = JSON.parse((await instance.cli("doctor", "--json")).stdout);
  const aboutPorts = /in use by another|could not use/;
  return items.filter(({ status, detail }) => status !== "ok" && !aboutPorts.test(detail));
}

/** The command of an installation that calls itself 0.1.0. */
function earlierRelease(instance) {
  instance.write("old/package.json", '{"name": "netwright", "version": "0.1.0"}');
  instance.write("old/dist/netwright.js", "");
  return instance.path("old/dist/netwright.js");
}

const cursorEntry = (instance) => JSON.parse(instance.read(".cursor/mcp.json")).mcpServers.netwright;
const writeEntry = (instance, netwright) =>
  instance.write(".cursor/mcp.json", JSON.stringify({ mcpServers: { netwright } }));

test("the version is the package's", async () => {
  expect(VERSION).toBe((await import("../../package.json")).version);
});

test("doctor names a gateway and a keeper that report no release, and a write says why that gateway rejects it", async () => {
  const instance = newInstance();
  const report = { pid: 41, engine: "builtin", startedAt: "", httpPort: 1, httpsPort: 2, services: 0 };
  const failure = { code: "invalid_input", message: 'Unknown key "auth".' };
  const gateway = async (asked) => JSON.stringify({ version: 1, ...(asked === "reload" ? { failure } : { report }) });
  onTestFinished(await answerQuestions(instance.path("state/gateway"), gateway));
  const closeKeeper = await answerQuestions(instance.path("state/keeper"), async () => '{"pid": 42}');
  const found = await findings(instance).finally(closeKeeper);
  expect(found).toMatchObject([
    { name: "keeper", fix: expect.stringContaining("End process 42") },
    { name: "gateway", detail: expect.stringContaining("0.1.0"), fix: expect.stringContaining("proxy stop") },
  ]);
  expect((await instance.cli("call", "add_service", '{"host":"a.test","port":3000}')).stdout).toContain("proxy stop");
});

test("doctor names an entry of an earlier release, and its fix updates the entry and keeps its limits", async () => {
  const instance = newInstance();
  const own = ["--instance", instance.dir, "mcp", "--read-only", "--toolsets", "proxy", "--profile"];
  writeEntry(instance, {
    command: process.execPath,
    args: [earlierRelease(instance), ...own, "core"],
    env: { A: "b" },
  });
  expect(await findings(instance)).toMatchObject([
    { fix: expect.stringContaining('"netwright client add cursor --user"') },
  ]);
  expect((await instance.cli("client", "add", "cursor", "--user")).stdout).toContain("Updated");
  expect(cursorEntry(instance)).toEqual({ command: process.execPath, args: [BIN, ...own, "compact"], env: { A: "b" } });
  expect(await findings(instance)).toEqual([]);
});

test("an entry for another instance, or with a key that the new one lacks, is not replaced", async () => {
  const instance = newInstance();
  const add = (...flags) => instance.cli("client", "add", "cursor", "--name", "netwright", ...flags);
  writeEntry(instance, { command: process.execPath, args: [BIN, "--instance", "/srv/other", "mcp"] });
  expect((await add()).stderr).toContain("different entry");
  const key = instance.path("key");
  const args = ["-T", "-i", key, "-o", "IdentitiesOnly=yes", "edge", ".netwright/start-mcp-stdio.sh --profile core"];
  writeEntry(instance, { command: "ssh", args });
  expect((await add("--ssh", "edge")).stderr).toContain("different entry");
  expect((await add("--ssh", "edge", "--identity", key)).stdout).toContain("Updated");
});

test.each([
  ["a wrapper", ["wrapper", "install", "--name", "ro", "--read-only"], "start-mcp-stdio-ro.sh"],
  ["an approver's wrapper", ["wrapper", "install", "--approver", "--as", "ann"], "start-approver-ann.sh"],
  ["a unit", ["service", "install", "--name", "nw", "--no-systemctl"], ".config/systemd/user/nw.service"],
  [
    "an agent",
    ["service", "install", "--name", "nw", "--no-systemctl", "--manager", "launchd"],
    "Library/LaunchAgents/nw.plist",
  ],
])("doctor names %s that starts an earlier release or a deleted Node", async (_what, command, file) => {
  const instance = newInstance();
  await instance.cli(...command);
  const text = instance.read(file);
  const fix = expect.stringContaining(`"netwright ${command.join(" ").replace(/ --no-systemctl.*/, "")}"`);
  instance.write(file, text.replace(BIN, earlierRelease(instance)));
  expect(await findings(instance)).toMatchObject([{ status: "warn", fix }]);
  instance.write(file, text.replace(process.execPath, "/opt/gone/bin/node"));
  expect(await findings(instance)).toMatchObject([
    { status: "fail", detail: expect.stringContaining("/opt/gone"), fix },
  ]);
});

test.each([
  ["Cellar/node/24.1.0_1", "opt/node"],
  ["Cellar/node@22/22.3.0", "opt/node@22"],
  ["snap/node/9102", "snap/node/current"],
  ["installs/node/24.1.0", "installs/node/24"],
])("a Node in %s is named by the link %s", (folder, link) => {
  const files = newInstance();
  const [node, stable] = [folder, link].map((each) => files.path(each, "bin/node"));
  files.write(`${folder}/bin/node`, "");
  expect(stableNode(node)).toBe(node);
  files.write(`${link}.keep`, "");
  symlinkSync(files.path(folder), files.path(link));
  expect(stableNode(node)).toBe(stable);
  // The link leads to another version, which the user has not chosen.
  rmSync(files.path(link));
  files.write(`${link}/bin/node`, "");
  expect(stableNode(node)).toBe(node);
});

test("Claude Desktop from the Windows store gets its entry in its package's folder", async () => {
  const instance = newInstance();
  instance.env.LOCALAPPDATA = instance.path("Local");
  const file = "Local/Packages/Claude_pzs8sxrjxfjjc/LocalCache/Roaming/Claude/claude_desktop_config.json";
  instance.write(file, "{}");
  await instance.cli("client", "add", "claude-desktop");
  expect(JSON.parse(instance.read(file)).mcpServers).toHaveProperty("netwright");
});

test("discovery's guard replaces the commented one, and is journalled under the user who accepted it", async () => {
  const instance = newInstance(undefined, { npm_package_name: "netwright", npm_lifecycle_event: "discover" });
  expect((await instance.cli("init", "--discover")).stdout).toContain("run: npm run discover -- --yes");
  instance.env.npm_config_yes = "true";
  await instance.cli("init", "--discover");
  expect(instance.read("netwright.yaml").match(/^#? ?guard:/gm)).toEqual(["guard:"]);
  expect(instance.journal().map(({ tool, actor }) => [tool, actor.via])).toEqual([
    ["init --discover", "cli"],
    ["guard_change", "cli"],
  ]);
});
