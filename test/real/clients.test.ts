import { describe, expect, onTestFinished, test } from "vitest";
import { EVERY_DOMAIN } from "../support/every-domain.js";
import { newInstance } from "../support/instance.js";
import { installWrapper } from "../support/wrapper.js";
import { claude, codex, laptop } from "./support/laptop.js";
import { openSsh, startSshd } from "./support/sshd.js";

const ssh = await openSsh();

const SLOW = { timeout: 300_000 };
const ADD = { host: "api.localhost", port: 3000 };

describe.skipIf(!claude)("Claude Code", SLOW, () => {
  test("finds add_service by its own search, and uses the entry that client add wrote in place of the HTTP one", async () => {
    const instance = newInstance(EVERY_DOMAIN);
    const tasks = ["route api.localhost to port 3000", "route shop.test to port 5173", "local name for my dev server"];
    const { model, shell } = await laptop([
      ...tasks.map((query) => ({ tool: "ToolSearch", args: { query } })),
      { server: "netwright", tool: "add_service", args: ADD },
    ]);
    await shell("claude mcp add --transport http netwright http://127.0.0.1:7420/mcp");
    expect(await shell(`netwright --instance ${instance.dir} client add claude-code`)).toContain("Removed the earlier");
    await shell("claude -p 'route api.localhost to port 3000' --allowedTools mcp__netwright");
    for (const [index, task] of tasks.entries()) expect(model.results[index], task).toContain("__add_service");
    expect(model.results[tasks.length]).toContain('"applied":true');
    expect(instance.journal().at(-1)).toMatchObject({ tool: "add_service", actor: { client: "claude-code" } });
  });

  test.skipIf(!ssh)(
    "gets in through sshd with the line that wrapper install prints, and with the confined key",
    async () => {
      const sshd = await startSshd(ssh);
      onTestFinished(sshd.stop);
      const instance = newInstance({ name: "edge" });
      const printed = await installWrapper(
        instance,
        "--host",
        `ssh://operator@127.0.0.1:${sshd.port}`,
        "--toolsets",
        "core,proxy",
      );
      await sshd.authorize("everyday");
      await sshd.authorize("agent", printed.authorizedKeys);
      const { home, model, network, install, shell } = await laptop([
        { tool: "ToolSearch", args: { query: "select:mcp__netwright-edge__add_service" } },
        { server: "netwright-edge", tool: "add_service", args: ADD },
      ]);
      await network.admit(sshd.port);
      const user = sshd.clientAt(home, { id_ed25519: "everyday", netwright: "agent" });
      install("ssh", "env", ...Object.entries(user).map((pair) => pair.join("=")), ssh.bin("ssh"));

      await shell(printed.claudeCode);
      await shell("claude -p 'route api.localhost to port 3000' --allowedTools mcp__netwright-edge");
      expect(model.results[1]).toContain('"applied":true');
      expect(instance.journal().at(-1).actor).toMatchObject({ client: "claude-code", sshPeer: "127.0.0.1" });

      // The same line with another command gets no shell, nor does it fall back to the everyday key.
      const asking = printed.claudeCode.replace(/^.* -- /, "").replace(/\S+$/, "echo shell");
      expect(await shell(`ssh -p ${sshd.port} 127.0.0.1 echo shell`)).toBe("shell\n");
      expect(await shell(asking)).toBe("\n");
      await expect(shell(`rm ~/.ssh/netwright; ${asking}`)).rejects.toThrow("Permission denied");
    },
  );
});

describe.skipIf(!codex)("Codex", SLOW, () => {
  test("searches and writes through the entry that client add wrote, and a prompt that it declines stays pending", async () => {
    const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
    const instance = newInstance({ guard: { approval: "human" }, tunnels });
    instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
    const route = { tunnel: "home", hostname: "app.example.com", service: "http://localhost:3000", confirm: true };
    const { files, model, shell } = await laptop([
      { server: "netwright", tool: "add_service", args: ADD },
      { server: "netwright", tool: "tool_search", args: { query: "publish app.example.com through the tunnel" } },
      { server: "netwright", tool: "tool_write", args: { tool: "tunnel_route_add", args: route } },
    ]);
    const provider = `name = "mock"\nbase_url = "http://127.0.0.1:${model.port}/v1"\nwire_api = "responses"\nenv_key = "MOCK_KEY"`;
    files.write(
      "home/.codex/config.toml",
      `model = "mock"\nmodel_provider = "mock"\napproval_policy = "never"\n\n[model_providers.mock]\n${provider}\n`,
    );
    await shell(`netwright --instance ${instance.dir} client add codex --user`);
    await shell(
      `codex exec --skip-git-repo-check -c 'mcp_servers.netwright.default_tools_approval_mode="approve"' 'publish it'`,
    );

    expect(model.results[0]).toContain('"applied":true');
    expect(model.results[1]).toContain('"name":"tunnel_route_add"');
    expect(model.results[2]).toMatch(/approval_pending.*The prompt was declined/);
    const { changeId, ...record } = instance.journal().at(-1);
    expect(record).toMatchObject({
      tool: "tunnel_route_add",
      status: "pending",
      actor: { client: expect.stringContaining("codex") },
    });
    expect((await instance.cli("approve", changeId)).stdout).toContain("Applied as");
  });
});
