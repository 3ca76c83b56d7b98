import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { installWrapper } from "../support/wrapper.js";

const service = `http://localhost:${await heldPort()}`;

async function waiting(...hostnames) {
  const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
  const instance = newInstance({ guard: { approval: "human" }, tunnels });
  instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
  const agent = await connect(instance);
  const ids = [];
  for (const hostname of hostnames) {
    ids.push(
      (await agent.error("tunnel_route_add", { tunnel: "home", hostname, service, ttl: "90m", confirm: true }))
        .changeId,
    );
  }
  return { instance, ids };
}

/** A laptop whose ssh runs this wrapper whatever it is asked for, as a confined key does. */
function laptopFor(wrapper) {
  const laptop = newInstance();
  laptop.write("bin/ssh", `#!/bin/sh\nprintf 'You have mail'\nexec "${wrapper}"\n`, 0o755);
  laptop.env.PATH = `${laptop.path("bin")}:${laptop.env.PATH}`;
  return (...args) => laptop.cli("approve", "--ssh", "edge", ...args);
}

test("without a terminal, the risks and the lease are printed, and --show applies nothing", async () => {
  const { instance, ids } = await waiting("a.example.com");
  const shown = /Risk: It makes .* public.*\nIt undoes itself after 1h 30m\./s;
  expect((await instance.cli("approve")).stdout).toContain("public at");
  expect((await instance.cli("approve", ids[0], "--show")).stdout).toMatch(shown);
  expect(instance.read("config.yml")).not.toContain("a.example.com");
  const { stdout } = await instance.cli("approve", ids[0]);
  expect(stdout).toMatch(shown);
  expect(stdout).toContain(`Applied as ${ids[0]}`);
});

test("the approver's key lists, approves and rejects, and the agent's does not", async () => {
  const { instance, ids } = await waiting("a.example.com", "b.example.com");
  const asAgent = laptopFor((await installWrapper(instance)).wrapper);
  expect(await asAgent(ids[0])).toMatchObject({ code: 1, stderr: expect.stringContaining("the agent's wrapper") });

  const approve = laptopFor((await installWrapper(instance, "--approver")).wrapper);
  expect(JSON.parse((await approve("--json")).stdout).items.map(({ changeId }) => changeId)).toEqual(ids);
  expect((await approve(ids[1], "--reject")).stdout).toContain("Rejected");
  expect((await approve(ids[0])).stdout).toMatch(/Risk: .*Applied as/s);
  expect(instance.read("config.yml").match(/\w\.example\.com/g)).toEqual(["a.example.com"]);
});

test("the approver's wrapper does nothing else, whatever it is sent", async () => {
  const instance = newInstance();
  const { wrapper } = await installWrapper(instance, "--approver");
  const requests = [
    { jsonrpc: "2.0", id: 1, method: "tools/call", params: { name: "server_info" } },
    { action: "undo", changeId: "c1" },
    { action: "list", instance: "/" },
    { action: "show", changeId: "../guard/last" },
  ];
  const input = requests.map((request) => `${JSON.stringify(request)}\n`).join("");
  const env = { SSH_ORIGINAL_COMMAND: "netwright token add mine --profile core" };
  const { stdout } = spawnSync(wrapper, ["--help"], { input, env, encoding: "utf8" });
  const replies = stdout.trim().split("\n");
  expect(replies.map((line) => JSON.parse(line).error.code)).toEqual(["denied", "denied", "denied", "not_found"]);
});

test("each approver's key has a script of its own, and the journal has their name", async () => {
  const { instance, ids } = await waiting("a.example.com");
  const install = async (name) =>
    JSON.parse((await instance.cli("wrapper", "install", "--approver", "--as", name, "--json")).stdout).wrapper;
  const [own] = [await install("Ann O'Neil"), await install("bo")];
  expect((await laptopFor(own)(ids[0])).stdout).toContain("Applied");
  expect(instance.journal().at(-1).approvedBy.name).toBe("Ann O'Neil");
  expect((await instance.cli("wrapper", "install", "--as", "bo")).stderr).toContain("needs --approver");
});
