import { readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import type { Agent } from "../support/agent.js";
import { BIN } from "../support/instance.js";
import type { FakeRequest } from "../support/network.js";
import { connectOverHttp, startCommand } from "../support/serve.js";
import { Canaries } from "./canaries.js";
import { plantedDaemons } from "./planted-daemons.js";
import { type PlantedNetwork, plantedNetwork, WAYS } from "./planted-network.js";
import { SCENARIOS } from "./scenarios.js";

/** All tools, with those that only some settings list. */
const TOOLS = JSON.parse(readFileSync(join(dirname(BIN), "tools.json"), "utf8"));
const WRITES = new Set(TOOLS.filter(({ annotations }) => !annotations.readOnlyHint).map(({ name }) => name));

/** All but the collector and Vault, whose refusal of a login is remembered and would fail the next call too. */
const isUpstream = ({ path }: FakeRequest) => !/^\/v1\/(?!agent)/.test(path);

/** Chooses only the first request that changes something, so that the rollback gets through. */
function firstWrite() {
  let count = 0;
  const writes = ({ method, path }: FakeRequest) =>
    path.includes("/reload") || (method !== "GET" && !/\/(authenticate|validate|preview)$/.test(path));
  return (request: FakeRequest) => isUpstream(request) && writes(request) && ++count === 1;
}

async function readAllOffered(agent: Agent) {
  const { client } = agent;
  const [{ resources }, { prompts }] = [await client.listResources(), await client.listPrompts()];
  const replies = await Promise.allSettled([
    client.listTools(),
    ...resources.map(({ uri }) => client.readResource({ uri })),
    ...prompts.map(({ name }) => client.getPrompt({ name })),
  ]);
  agent.seen += replies.map((reply) => JSON.stringify(reply.value ?? [reply.reason.message, reply.reason.data]));
  return replies.filter(({ status }) => status === "rejected");
}

test("the search finds a canary that is whole, cut short or inside base64", () => {
  const canaries = new Canaries();
  const value = canaries.plant("it");
  const encoded = ["a:", "ab:", "abc:"].map((user) => Buffer.from(user + value).toString("base64"));
  for (const text of [value, value.slice(0, 12), value.slice(15), ...encoded])
    expect(canaries.leaksIn(text, "here")).toHaveLength(1);
  expect(canaries.leaksIn(new Canaries().plant("another"), "here")).toEqual([]);
});

test("no tool shows a secret, on its good path or its failing ones", { timeout: 600_000 }, async () => {
  const network = await plantedNetwork();
  const { instance, canaries, echo } = network;
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  const agent = await network.connect();
  const [succeeded, failed] = [new Set(), new Set()];
  const stray = canaries.plant("a misnamed secret argument");
  async function attempt(tool: string, args: object) {
    const result = await agent.attempt(tool, args);
    (result.error ? failed : succeeded).add(tool);
    return result;
  }
  async function inEveryMode(tool: string, given = {}) {
    const args = WRITES.has(tool) ? { ...given, confirm: true } : given;
    // First, while the process has not yet seen the secrets among the arguments.
    await attempt(tool, { ...args, password: stray });
    const refused = await echo.during(WRITES.has(tool) ? firstWrite() : isUpstream, () => attempt(tool, args));
    const result = WRITES.has(tool) && !refused.error ? refused : await attempt(tool, args);
    expect(result.error, tool).toBeUndefined();
    return result;
  }
  for (const scenario of SCENARIOS) await scenario(network, inEveryMode);
  expect(await readAllOffered(agent)).toEqual([]);

  const names = TOOLS.map(({ name }) => name);
  expect(names).toEqual(expect.arrayContaining(await agent.toolNames()));
  const untried = names.filter((name) => !succeeded.has(name) || !failed.has(name));
  expect(untried, "Add a call of each to scenarios.ts").toEqual([]);

  const fresh = await network.connect();
  const changes = instance.journal().filter(({ status }) => status === "applied");
  for (const { changeId } of changes) await fresh.call("audit_get", { changeId });
  for (const { changeId } of changes.toReversed()) await fresh.attempt("change_undo", { changeId, dryRun: true });

  await network.expectNoLeaks();
  expect(agent.seen.match(/echoed/g).length).toBeGreaterThan(100);
  expect(network.exported.map(({ text }) => text).join()).toContain(changes.at(-1).changeId);
});

const LOGINS = [
  ["frp_status", {}],
  ["tunnel_status", { tunnel: "prod" }],
  ["tailscale_device_list", {}],
  ["ziti_identity_list", {}],
] as const;

test.each(WAYS)("a secret setting given as %s is not shown when a login is refused or accepted", async (way) => {
  const network = await plantedNetwork(way);
  const { echo } = network;
  const agent = await network.connect();
  const logIn = () => Promise.all(LOGINS.map(([tool, args]) => agent.attempt(tool, args)));
  for (const sections of [{}, ...Object.values(network.alternatives)]) {
    network.configure(sections);
    await echo.during(isUpstream, logIn, 401);
    expect((await logIn()).filter(({ error }) => error)).toEqual([]);
    await echo.during(
      () => true,
      () => agent.call("doctor"),
      403,
    );
  }
  await echo.during(isUpstream, () => readAllOffered(agent));
  await network.expectNoLeaks();
  expect(agent.seen).toContain("echoed");
});

test("no other tunnel provider shows a secret", async () => {
  const network = await plantedNetwork();
  const { echo } = network;
  const { tunnels, routes } = await plantedDaemons(network);
  network.configure({ tunnels });
  const agent = await network.connect();
  for (const [tunnel, route] of Object.entries(routes)) {
    for (const tool of ["tunnel_status", "tunnel_validate", "tunnel_route_list"]) {
      await echo.during(isUpstream, () => agent.attempt(tool, { tunnel }));
      await agent.call(tool, { tunnel });
    }
    const args = { tunnel, ...route, confirm: true };
    const first = await echo.during(firstWrite(), () => agent.attempt("tunnel_route_add", args));
    const { changeId } = first.error ? await agent.call("tunnel_route_add", args) : first;
    await agent.call("audit_get", { changeId });
    await echo.during(firstWrite(), () => agent.attempt("change_undo", { changeId, confirm: true }));
  }
  for (const tool of ["tunnel_list", "exposure_map", "drift_list", "doctor"]) await agent.call(tool);
  await network.expectNoLeaks();
  expect(agent.seen).toMatch(/Tela hub answered 400[^]*zrok[^"]* answered 400/);
});

/** Writes whose arguments or earlier states hold a secret. */
function secretWrites({ canaries }: PlantedNetwork) {
  const given = (name: string) => canaries.plant(`the argument ${name}`);
  const url = `https://logs.example.com/in?key=${given("url")}`;
  return [
    ["tailscale_log_stream_set", { logType: "network", destinationType: "splunk", url, token: given("token") }],
    ["frp_proxy_update", { name: "site", patch: { httpPassword: given("patch"), customDomains: ["b.example.com"] } }],
    ["frp_proxy_remove", { name: "socks" }],
    ["tunnel_route_remove", { tunnel: "prod", hostname: "wiki.example.com" }],
  ] as const;
}

test("a process that was never given a secret does not show it on approve, audit show or undo", async () => {
  const network = await plantedNetwork();
  const { cli, echo, settings } = network;
  network.configure({ guard: { ...settings.guard, approval: "human" } });
  const agent = await network.connect();
  const request = async (tool, args) => (await agent.attempt(tool, { ...args, confirm: true })).error?.changeId;
  for (const [tool, args] of secretWrites(network)) {
    let changeId = await request(tool, args);
    if (changeId) {
      const refused = await echo.during(firstWrite(), () => cli("approve", changeId));
      expect(refused.output, tool).toContain("echoed");
      changeId = await request(tool, args);
      expect(await cli("approve", changeId), tool).toMatchObject({ code: 0 });
    }
    changeId ??= network.instance.journal().at(-1).changeId;
    const [shown, undone] = await Promise.all([
      cli("audit", "show", changeId),
      echo.during(firstWrite(), () => cli("undo", changeId, "--yes")),
    ]);
    expect(shown.output).toContain(tool);
    expect(undone.output, tool).toMatch(/echoed|cannot be undone/);
  }
  await network.expectNoLeaks();
});

test("the commands that report on an instance, and the HTTP server, show no secret", async () => {
  const network = await plantedNetwork();
  const { instance, canaries, cli, echo, alternatives } = network;
  const commands = ["doctor", "exposure", "frp status", "wrapper install"];
  const [doctor, exposure] = await Promise.all(commands.map((command) => cli(...command.split(" "))));
  expect(doctor.output).toContain("ziti");
  expect(exposure.output).toContain("old.example.com");

  const { output } = await startCommand(instance, ["serve"], /bearer token/);
  const [url] = /http:\/\/[^/]+/.exec(output);
  const agent = await connectOverHttp(instance, { url, token: instance.env.NETWRIGHT_TOKEN });
  // Each of Vault's three logins is refused before the process has used its credential.
  for (const sections of [{}, alternatives.tokens, alternatives.wrapped]) {
    network.configure(sections);
    const checks = await echo.during(
      () => true,
      () => agent.call("doctor"),
    );
    expect(JSON.stringify(checks)).toMatch(/Vault[^"]*echoed/);
  }
  await agent.call("server_info");
  expect(canaries.leaksIn(output + agent.seen, "what the HTTP server showed")).toEqual([]);
  await network.expectNoLeaks();
});

/** `%` is a secret that the process has never read from a sound file. */
const BROKEN_FILES = {
  "netwright.yaml": [
    'tailscale:\n  apiKey: "%',
    "tailscale:\n  apiKey: %: x",
    "tailscale:\n  apiKey: *%",
    "tailscale:\n  apiKey: !%",
    "tailscale:\n  apiKey: |%",
    "tailscale:\n  apiKey: @%",
    'tailscale:\n  apiKey: "\\U%"',
    "tailscale:\n  apiKey:%",
    "tailscale: { apiKey:% }",
    "tailscale: { apiKey % }",
    "tailscale:\n  apiKey: [%]",
    "tailscale:\n  apikey: %",
    "tailscale:\n  apiKey: a\n  apiKey: %",
    "tailscale: %",
    "ziti: { controllers: ['https://admin:%@TARGET'], username: a, password: b }",
    "tunnels:\n  prod: { provider: cloudflare, apiUrl: 'http://TARGET', apiToken: % }",
  ],
  "frpc.toml": [
    "auth.token = %",
    'auth.token = "%',
    'auth.token "%"',
    'auth.token = "a" "%"',
    'auth.token = "\\%"',
    'auth.token = ["%"]',
    'auth.tokne = "%"',
    'auth = "%"',
    'auth.token = "{{ % }}"',
    'auth.token = "{{%"',
    "[common]\ntoken %",
    "[common]\ntoken = %\n[web\nsk = %",
    "[common]\nauth_token = %",
    '[[proxies]]\nname = "a"\ntype = "stcp"\nsk = "%"',
    '[[proxies]]\nname = "a"\ntype = "tcp"\nsecretKey = "%"',
  ],
  "config.yml": [
    'token: "%',
    "token: %: x",
    "token:%",
    "ingress:\n  - service: http//me:%@TARGET",
    "ingress:\n  - service: http://me:%@TARGET/path",
    "url: me:%@TARGET",
  ],
};

test("the error for a broken line does not quote the secret on it", async () => {
  const network = await plantedNetwork();
  const { instance, canaries } = network;
  const agent = await network.connect();
  const readers = {
    "netwright.yaml": [["tailscale_status"], ["ziti_status"], ["tunnel_list"], ["server_info"]],
    "frpc.toml": [["frp_validate"], ["frp_proxy_list"], ["frp_proxy_get", { name: "a" }]],
    "config.yml": ["tunnel_validate", "tunnel_route_list"].map((tool) => [tool, { tunnel: "home" }]),
  };
  for (const [file, texts] of Object.entries(BROKEN_FILES)) {
    const sound = instance.read(file);
    for (const text of texts) {
      const broken = `${text.replaceAll("%", canaries.plant(`${file} with ${JSON.stringify(text)}`))}\n`;
      instance.write(file, broken.replace("TARGET", `127.0.0.1:${network.backend.port}`));
      for (const [tool, args] of readers[file]) await agent.attempt(tool, args);
      if (file !== "frpc.toml") continue;
      instance.write(file, sound);
      const imported = text.replaceAll("%", canaries.plant(`an import of ${JSON.stringify(text)}`));
      await agent.attempt("frp_proxy_import", { text: imported });
    }
    instance.write(file, sound);
    expect(agent.seen).toMatch(new RegExp(`${file}:\\d`));
  }
  await network.expectNoLeaks();
});
