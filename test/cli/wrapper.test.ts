import { spawnSync } from "node:child_process";
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from "node:fs";
import { expect, test } from "vitest";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { AWKWARD, installWrapper, launch } from "../support/wrapper.js";

const NO_PATH = { PATH: "", HOME: "" };

test("a wrapper serves its own instance without a PATH, whatever the directory is called", async () => {
  const instance = newInstance();
  const { wrapper } = await installWrapper(instance, "--instance", instance.path(AWKWARD));
  expect(statSync(wrapper).mode & 0o777).toBe(0o700);
  const agent = await launch({ command: wrapper }, { ...NO_PATH, SSH_CONNECTION: "192.0.2.7 50000 192.0.2.1 22" });
  expect(await agent.call("server_info")).toMatchObject({
    instance: instance.path(AWKWARD),
    actor: { sshPeer: "192.0.2.7" },
  });
});

test("neither arguments nor variables widen the limits or change the instance", async () => {
  const [instance, other] = [newInstance(), newInstance()];
  const { wrapper } = await installWrapper(instance, "--read-only", "--toolsets", "core");
  const args = ["--instance", other.dir, "--toolsets", "all"];
  const env = { ...other.env, SSH_ORIGINAL_COMMAND: args.join(" "), NODE_OPTIONS: "--not-an-option" };
  const agent = await launch({ command: wrapper, args }, env);
  expect(await agent.call("server_info")).toMatchObject({ instance: instance.dir, readOnly: true, toolsets: ["core"] });
  expect(await agent.error("add_service", { host: "a.test", port: await freePort() })).toMatchObject({
    code: "denied",
  });
});

test("the caller may ask for a profile", async () => {
  const { wrapper } = await installWrapper(newInstance());
  const toolsFor = async (command) =>
    (await launch({ command: wrapper }, { SSH_ORIGINAL_COMMAND: command })).toolNames();
  expect(await toolsFor(wrapper)).toContain("doctor");
  expect(await toolsFor(`${wrapper} --profile core`)).not.toContain("doctor");
  expect(await toolsFor(`${wrapper} --profile compact`)).toContain("tool_search");
});

test("it connects after output that lacks its last newline", async () => {
  const { wrapper } = await installWrapper(newInstance());
  const agent = await launch({ command: "/bin/sh", args: ["-c", 'printf hello; exec "$0"', wrapper] }, NO_PATH);
  expect(await agent.toolNames()).toContain("add_service");
});

test.each([
  ["node", /^netwright: Node is missing at \/gone\. .*wrapper install.*\n$/],
  ["script", /^netwright: netwright is missing at \/gone\. .*\n$/],
  ["instance", /^netwright: The instance \/gone is missing\. .*\n$/],
])("a missing %s gives one line on stderr", async (variable, line) => {
  const { wrapper } = await installWrapper(newInstance());
  writeFileSync(wrapper, readFileSync(wrapper, "utf8").replace(new RegExp(`  ${variable}=.*`), `${variable}=/gone`));
  const { status, stdout, stderr } = spawnSync(wrapper, { env: {}, encoding: "utf8" });
  expect({ status, stdout, stderr }).toEqual({ status: 1, stdout: "", stderr: expect.stringMatching(line) });
});

test("install prints the Claude Code line, the Cursor entry and the authorized_keys line", async () => {
  const instance = newInstance({ name: "edge-1", frp: { token: "${FRP_TOKEN}" } });
  const { stdout } = await instance.cli("wrapper", "install", "--host", "ops@edge");
  const wrapper = instance.path("start-mcp-stdio.sh");
  expect(stdout).toMatch(
    /claude mcp add netwright-edge-1 -- ssh -T -i '~\/.ssh\/netwright' -o IdentitiesOnly=yes .*ServerAliveInterval=\d+.* ops@edge \S+\.sh\n/,
  );
  expect(JSON.parse(/\{"mcpServers.*/.exec(stdout)[0]).mcpServers["netwright-edge-1"].command).toBe("ssh");
  expect(stdout).toContain(`restrict,command="${wrapper}" ssh-ed25519`);
  expect(stdout).toContain("An SSH session will not have FRP_TOKEN");
});

test("a named wrapper has limits of its own, and is removed alone", async () => {
  const instance = newInstance();
  const [usual, named] = [
    await installWrapper(instance),
    await installWrapper(instance, "--name", "ro", "--read-only"),
  ];
  expect(await (await launch({ command: named.wrapper }, {})).call("server_info")).toMatchObject({ readOnly: true });
  for (let twice = 0; twice < 2; twice++)
    expect((await instance.cli("wrapper", "uninstall", "--name", "ro")).code).toBe(0);
  expect([existsSync(usual.wrapper), existsSync(named.wrapper)]).toEqual([true, false]);
});

test("someone's own script is neither replaced nor removed unasked", async () => {
  const instance = newInstance();
  instance.write("start-mcp-stdio.sh", "#!/bin/sh\nmine\n");
  expect((await instance.cli("wrapper", "install")).stderr).toContain("--force");
  expect((await instance.cli("wrapper", "uninstall")).code).toBe(1);
  expect(instance.read("start-mcp-stdio.sh")).toContain("mine");
  const { wrapper } = await installWrapper(instance, "--force");
  renameSync(wrapper, instance.path("moved.sh"));
  expect(await (await launch({ command: instance.path("moved.sh") }, {})).toolNames()).toContain("server_info");
});

test.each([
  [["--toolsets", "proxy;id"], "no toolset"],
  [["--name", "../x"], "name may have"],
  [["--host", "-oProxyCommand=x"], "not an SSH host"],
  [["--instance", "a\nb"], "control character"],
])("install %j is refused and writes nothing", async (flags, message) => {
  const instance = newInstance();
  expect(await instance.cli("wrapper", "install", ...flags)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  });
  expect(instance.filesContaining("")).toEqual([]);
});
