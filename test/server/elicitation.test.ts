import { Client as ModernClient, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { ElicitRequestSchema } from "@modelcontextprotocol/sdk/types.js";
import { describe, expect, test } from "vitest";
import { startTailscale } from "../fakes/tailscale.js";
import { connect, newClient } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { BIN, newInstance } from "../support/instance.js";
import { connectOverHttp, serve } from "../support/serve.js";

const service = `http://localhost:${await heldPort()}`;

const PUBLISH = { tunnel: "home", hostname: "app.example.com", service, confirm: true };

function guardedInstance(guard = {}) {
  const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
  const instance = newInstance({ guard: { approval: "human", ...guard }, tunnels });
  instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
  return instance;
}

function legacyClient(answer) {
  const client = newClient({ elicitation: {} });
  client.setRequestHandler(ElicitRequestSchema, answer);
  return client;
}

async function modernClient(instance, answer, transport) {
  const options = { capabilities: { elicitation: { form: {} } }, versionNegotiation: { mode: { pin: "2026-07-28" } } };
  const client = new ModernClient({ name: "test-agent", version: "1" }, options);
  client.setRequestHandler("elicitation/create", answer);
  instance.beforeRemoval(() => client.close());
  await client.connect(transport);
  expect(client.getNegotiatedProtocolVersion()).toBe("2026-07-28");
  return { client };
}

const CLIENTS = {
  "a 2025 client on stdio": (instance, answer) => connect(instance, [], legacyClient(answer)),
  "a 2025 client on HTTP": async (instance, answer) =>
    connectOverHttp(instance, await serve(instance), "/mcp", legacyClient(answer)),
  "a 2025 client on SSE": async (instance, answer) =>
    connectOverHttp(instance, await serve(instance), "/sse", legacyClient(answer)),
  "a 2026 client on stdio": (instance, answer) =>
    modernClient(
      instance,
      answer,
      new StdioClientTransport({ command: process.execPath, args: [BIN, "mcp"], env: instance.env }),
    ),
  "a 2026 client on HTTP": async (instance, answer) => {
    const { url, token } = await serve(instance);
    const requestInit = { headers: { authorization: `Bearer ${token}` } };
    return modernClient(instance, answer, new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit }));
  },
};

describe.each(Object.entries(CLIENTS))("with %s", (_name, open) => {
  test("the person sees the diff, and only their yes applies it", async () => {
    const instance = guardedInstance();
    const answers = [
      { action: "cancel" },
      { action: "decline" },
      { action: "accept", content: { approve: false } },
      { action: "accept", content: { approve: true } },
    ];
    const questions = [];
    const { client } = await open(instance, ({ params }) => answers[questions.push(params.message) - 1]);
    const publish = async () =>
      JSON.parse((await client.callTool({ name: "tunnel_route_add", arguments: PUBLISH })).content[0].text);

    expect((await client.listTools()).tools.map(({ name }) => name)).toContain("tunnel_route_add");
    for (const code of ["approval_pending", "approval_pending", "denied"])
      expect((await publish()).error.code).toBe(code);
    expect(instance.read("config.yml")).not.toContain("app.example.com");
    expect((await publish()).applied).toBe(true);
    expect(questions.at(-1)).toContain(`+service: ${service}`);
    expect(instance.journal().at(-1)).toMatchObject({
      actor: { client: "test-agent" },
      approvedBy: { via: "elicitation" },
    });
  });
});

describe.each(["a 2025 client on stdio", "a 2026 client on HTTP"])("decided elsewhere while %s asks", (name) => {
  test("the agent is told the true outcome, whatever the prompt's answer", async () => {
    const instance = guardedInstance();
    const turns = [
      [[], { action: "accept", content: { approve: true } }, { applied: true }],
      [[], { action: "cancel" }, { applied: true }],
      [[], { action: "accept", content: { approve: false } }, { applied: true }],
      [["--reject"], { action: "accept", content: { approve: true } }, { error: { code: "denied" } }],
    ];
    let answer;
    const { client } = await CLIENTS[name](instance, ({ params }) => answer(/Id: (\w+)/.exec(params.message)[1]));
    for (const [index, [flags, reply, outcome]] of turns.entries()) {
      answer = (changeId) => instance.cli("approve", changeId, ...flags).then(() => reply);
      const route = { ...PUBLISH, hostname: `app${index}.example.com` };
      const { content } = await client.callTool({ name: "tunnel_route_add", arguments: route });
      expect(JSON.parse(content[0].text)).toMatchObject(outcome);
    }
  });
});

test("a prompt that no one answers is withdrawn once the change is approved elsewhere", async () => {
  const instance = guardedInstance();
  const unanswered = ({ params }) =>
    instance.cli("approve", /Id: (\w+)/.exec(params.message)[1]).then(() => new Promise(() => undefined));
  const agent = await connect(instance, [], legacyClient(unanswered));
  expect(await agent.call("tunnel_route_add", PUBLISH)).toMatchObject({ applied: true });
});

test("the first three lines hold the worst risk, the counts, the lease and the id", async () => {
  const heads = [];
  const decline = ({ params }) => heads.push(params.message.split("\n").slice(0, 3)) && { action: "decline" };
  const agent = await connect(guardedInstance(), [], legacyClient(decline));
  const route = (hostname, target = service) => ({
    tool: "tunnel_route_add",
    args: { tunnel: "home", hostname, service: target },
  });
  const changes = [route("a.example.com"), route("b.example.com"), route("db.example.com", "tcp://localhost:5432")];
  const first = await agent.error("change_batch", { changes, ttl: "2h", confirm: true });
  expect(heads[0]).toEqual([
    "Risk: Port 5432 is usually the PostgreSQL database.",
    expect.stringMatching(/^4 risks, opens 3 \(3 public\): /),
    `It undoes itself after 2h. Id: ${first.changeId}`,
  ]);

  const day = new Date(Date.now() + 3 * 86_400_000).toISOString().slice(0, 10);
  const long = [route(`${"long-".repeat(12)}x.example.com`)];
  const second = await agent.error("change_batch", { changes: long, ttl: `${day}T17:00+01:00`, confirm: true });
  expect(heads[1][0]).toMatch(/^Risk: It makes localhost:\d+ public.*….*no access check/);
  expect(heads[1][2]).toBe(`It undoes itself at ${day} 16:00 UTC. Id: ${second.changeId}`);
  expect(Math.max(...heads.flat().map((line) => line.length))).toBe(75);
  expect((await agent.call("server_info")).pendingApprovals).toEqual([first.changeId, second.changeId]);
});

test.each([
  ["the client cannot ask", {}, () => newClient()],
  [
    "the owner does not trust it to",
    { elicitation: false },
    () => legacyClient(() => ({ action: "accept", content: { approve: true } })),
  ],
])("when %s, the change waits for netwright approve", async (_name, guard, client) => {
  const instance = guardedInstance(guard);
  const agent = await connect(instance, [], client());
  const { code, changeId } = await agent.error("tunnel_route_add", PUBLISH);
  expect(code).toBe("approval_pending");
  expect((await instance.cli("call", "tunnel_route_add", JSON.stringify(PUBLISH))).stdout).toContain(
    "approval_pending",
  );
  expect((await agent.call("audit_get", { changeId })).status).toBe("pending");
  expect((await instance.cli("approve")).stdout).toContain(changeId);

  const { stdout } = await instance.cli("approve", changeId);
  expect(stdout).toContain("+hostname: app.example.com");
  const [summary, ...rest] = stdout.split("\n");
  expect(rest).not.toContain(summary);
  expect((await agent.call("audit_get", { changeId })).status).toBe("applied");
  expect((await agent.call("tunnel_route_list", { tunnel: "home" })).items[0].hostname).toBe("app.example.com");
  expect((await instance.cli("approve", changeId)).code).toBe(1);
});

test("the person sees who gains access, and cannot approve a change whose effect has grown since", async () => {
  const tailscale = await startTailscale();
  const instance = newInstance({
    guard: { approval: "human" },
    tailscale: { apiKey: tailscale.apiKey, apiUrl: tailscale.url },
  });
  instance.beforeRemoval(tailscale.close);
  const questions = [];
  const agent = await connect(
    instance,
    [],
    legacyClient(({ params }) => questions.push(params.message) && { action: "cancel" }),
  );
  const tagging = { deviceId: "bob-laptop", tags: ["tag:web"], confirm: true };
  const { changeId } = await agent.error("tailscale_device_tags_set", tagging);
  expect(questions[0]).toMatch(/=== effects.*tcp:5432/s);

  tailscale.policy = tailscale.policy.replace('"dst": ["tag:db"], "ip": ["tcp:5432"]', '"dst": ["*"], "ip": ["*"]');
  expect(await instance.cli("approve", changeId)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("has a risk now"),
  });
  expect(tailscale.devices[1].tags ?? []).toEqual([]);
});
