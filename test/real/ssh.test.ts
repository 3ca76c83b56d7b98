import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { AWKWARD, installWrapper, launch } from "../support/wrapper.js";
import { run } from "./support/cache.js";
import { debianPackage } from "./support/packages.js";
import { expectedServer } from "./support/servers.js";
import { openSsh, startSshd } from "./support/sshd.js";

const port = await freePort();
const ssh = await openSsh();
const shellcheck = await expectedServer("ShellCheck", () => debianPackage("shellcheck", "0.9.0"));

function processesOf(dir: string) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/cmdline`, "utf8").includes(`\0${dir}\0mcp`);
    } catch {
      return false;
    }
  });
}

test.skipIf(!shellcheck).each(["plain", AWKWARD])("shellcheck finds nothing in a wrapper for %s", async (name) => {
  const instance = newInstance();
  const flags = ["--instance", instance.path(name), "--read-only", "--toolsets", "core,proxy"];
  const { wrapper } = await installWrapper(instance, ...flags);
  expect(await run(shellcheck.bin("shellcheck"), ["--norc", wrapper], { env: shellcheck.env })).toBe("");
});

describe.skipIf(!ssh)("through sshd", () => {
  let sshd;
  beforeAll(async () => void (sshd = await startSshd(ssh)));
  afterAll(() => sshd?.stop());

  /** An instance, and the host name `alias`, whose key is confined to its wrapper. */
  async function confined(alias: string, ...flags: string[]) {
    const instance = newInstance({ ...(await ownPorts()), name: alias });
    const printed = await installWrapper(instance, "--host", alias, "--identity", sshd.key(alias), ...flags);
    await sshd.authorize(alias, printed.authorizedKeys);
    const [entry] = Object.values(printed.cursor.mcpServers);
    return { instance, printed, entry: { command: "ssh", args: ["-F", sshd.config, ...entry.args] } };
  }

  const laptop = () => newInstance(undefined, sshd.env);

  async function doctor(host: string, ...flags: string[]) {
    const { stdout, code } = await laptop().cli(
      "doctor",
      "--json",
      "--ssh",
      host,
      "--ssh-config",
      sshd.config,
      ...flags,
    );
    return { code, checks: JSON.parse(stdout).items };
  }

  test("an agent adds a service with the forced-command key, and the journal names the peer", async () => {
    const { instance, entry } = await confined("adds");
    const agent = await launch(entry, sshd.env);
    await agent.call("add_service", { host: "app.localhost", port });
    expect(instance.read("services.yaml")).toContain("app.localhost");
    expect(instance.journal().at(-1).actor).toMatchObject({ sshPeer: "127.0.0.1", client: "test-agent" });
  });

  test("both SDKs connect when the shell's rc file prints text without a last newline", async () => {
    const { entry } = await confined("noisy");
    writeFileSync(join(sshd.home, ".bashrc"), "echo Welcome; printf 'You have mail'\n");
    onTestFinished(() => rmSync(join(sshd.home, ".bashrc")));
    expect(await run(ssh.bin("ssh"), entry.args, { env: sshd.env })).toContain("You have mail");
    expect(await (await launch(entry, sshd.env)).call("server_info")).toMatchObject({ name: "noisy" });
    const newer = new Client({ name: "newer", version: "1.0.0" });
    onTestFinished(() => newer.close());
    await newer.connect(new StdioClientTransport({ ...entry, env: sshd.env }));
    expect((await newer.listTools()).tools.map(({ name }) => name)).toContain("add_service");
  });

  test("no process is left 5 s after the connection is cut, even with a lease running", async () => {
    const { instance, entry } = await confined("cut");
    const agent = await launch(entry, sshd.env);
    await agent.call("add_service", { host: "app.localhost", port, ttl: "1h" });
    expect(processesOf(instance.dir)).toHaveLength(1);
    process.kill(agent.pid, "SIGKILL");
    await expect.poll(() => processesOf(instance.dir), { timeout: 5000 }).toEqual([]);
  });

  test("two wrappers never see each other's instance, and the caller cannot widen one", async () => {
    const [open, closed] = [await confined("open"), await confined("closed", "--read-only")];
    await (await launch(open.entry, sshd.env)).call("add_service", { host: "open.localhost", port });
    const variables = `SetEnv=NETWRIGHT_INSTANCE=${open.instance.dir} NODE_OPTIONS=--version TAILSCALE_MCP_TRANSPORT=sse`;
    const command = `${open.printed.wrapper} --instance ${open.instance.dir} --toolsets all`;
    const agent = await launch(
      { command: "ssh", args: ["-F", sshd.config, "-o", variables, "closed", command] },
      sshd.env,
    );
    expect(await agent.call("server_info")).toMatchObject({ instance: closed.instance.dir, readOnly: true });
    expect(await agent.call("list_services")).toMatchObject({ total: 0 });
    expect(await agent.call("audit_list")).toMatchObject({ total: 0 });
    expect(await agent.error("add_service", { host: "b.localhost", port })).toMatchObject({ code: "denied" });
  });

  test("an awkward path survives authorized_keys, and the printed Claude Code line", async () => {
    const dir = newInstance().path(AWKWARD);
    const { entry, printed } = await confined("awkward", "--instance", dir);
    expect(await (await launch(entry, sshd.env)).call("server_info")).toMatchObject({ instance: dir });

    await sshd.authorize("unconfined");
    const claude = `claude() { shift 5; exec ssh -F ${sshd.config} "$@"; }`;
    const line = printed.claudeCode.replace(" awkward ", " unconfined ");
    const agent = await launch({ command: "/bin/sh", args: ["-c", `${claude}; ${line}`] }, sshd.env);
    expect(await agent.call("server_info")).toMatchObject({ instance: dir });
  });

  test("the entry of client add reaches the default instance, with the compact profile for Cursor", async () => {
    await installWrapper(newInstance(), "--instance", join(sshd.home, ".netwright"));
    await sshd.authorize("usual");
    const project = laptop();
    await project.cli("client", "add", "cursor", "--ssh", "usual", "--ssh-config", sshd.config);
    const agent = await launch(JSON.parse(project.read(".cursor/mcp.json")).mcpServers["netwright-usual"], sshd.env);
    expect(await agent.call("server_info")).toMatchObject({ instance: join(sshd.home, ".netwright") });
    expect(await agent.toolNames()).toContain("tool_search");
  });

  test("doctor --ssh makes the handshake and brings back the host's own checks", async () => {
    const { instance } = await confined("checked", "--read-only");
    const healthy = await doctor("checked");
    expect(healthy.checks[0]).toMatchObject({ name: "ssh checked", status: "ok" });
    expect(healthy.checks[1]).toMatchObject({ name: "ssh key", status: "ok" });
    expect(healthy.checks).toContainEqual(expect.objectContaining({ name: "journal", status: "ok" }));
    instance.configure({ ...(await ownPorts()), serve: { port: "many" } });
    const broken = await doctor("checked");
    expect(broken.checks).toContainEqual(expect.objectContaining({ name: "serve", status: "fail" }));
    expect(broken.code).toBe(1);
  });

  test("doctor --ssh warns of a key that opens a shell", async () => {
    const { printed } = await confined("agent");
    await sshd.authorize("everyday");
    const { checks } = await doctor("everyday", "--wrapper", printed.wrapper);
    expect(checks[1]).toMatchObject({ name: "ssh key", status: "warn", fix: expect.stringContaining("--identity") });
  });

  test("the approver's key approves, and gets no shell; the agent's key cannot approve", async () => {
    const { instance, entry } = await confined("asks");
    const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
    instance.configure({ ...(await ownPorts()), guard: { approval: "human" }, tunnels });
    instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
    await sshd.authorize("approves", (await installWrapper(instance, "--approver")).authorizedKeys);
    const route = { tunnel: "home", hostname: "a.example.com", service: `http://localhost:${port}`, confirm: true };
    const { changeId } = await (await launch(entry, sshd.env)).error("tunnel_route_add", route);
    const approve = (host) => laptop().cli("approve", changeId, "--ssh", host, "--ssh-config", sshd.config);

    expect((await approve("asks")).stderr).toContain("the agent's wrapper");
    expect((await run(ssh.bin("ssh"), ["-F", sshd.config, "approves", "echo shell"], { env: sshd.env })).trim()).toBe(
      "",
    );
    expect((await approve("approves")).stdout).toMatch(/Risk: .*Applied as/s);
    expect(instance.journal().at(-1)).toMatchObject({ status: "applied", approvedBy: { sshPeer: "127.0.0.1" } });
  });

  test("doctor --ssh names the fix for each way of not getting in", async () => {
    const { printed } = await confined("stale");
    writeFileSync(printed.wrapper, readFileSync(printed.wrapper, "utf8").replace(/node=.*/, "node=/gone/node"));
    await sshd.authorize("shell");
    const strict = laptop();
    strict.write("config", `UserKnownHostsFile ${strict.path("none")}\nInclude ${sshd.config}\n`);
    const attempts = [
      [["stale"], /wrapper install" again with the Node/],
      [["no-key"], /authorized_keys/],
      [["shell", "--wrapper", "/gone/start.sh"], /--wrapper/],
      [["shell", "--ssh-config", strict.path("config")], /fingerprint/],
      [[`ssh://127.0.0.1:${await freePort()}`], /host is up/],
    ];
    for (const [args, fix] of attempts) {
      expect(await doctor(...args)).toMatchObject({
        code: 1,
        checks: [{ status: "fail", fix: expect.stringMatching(fix) }],
      });
    }
  });
});
