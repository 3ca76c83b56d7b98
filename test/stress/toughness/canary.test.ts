import { expect, test } from "vitest";
import { connectOverHttp, startCommand } from "../../support/serve.js";
import { Canaries } from "../../toughness/canaries.js";
import { plantedDaemons } from "../../toughness/planted-daemons.js";
import { type PlantedNetwork, plantedNetwork } from "../../toughness/planted-network.js";
import { firstWrite, isUpstream } from "../../toughness/probes.js";

test("the search finds a canary that is whole, cut short or inside base64", () => {
  const canaries = new Canaries();
  const value = canaries.plant("it");
  const encoded = ["a:", "ab:", "abc:"].map((user) => Buffer.from(user + value).toString("base64"));
  for (const text of [value, value.slice(0, 12), value.slice(15), ...encoded])
    expect(canaries.leaksIn(text, "here")).toHaveLength(1);
  expect(canaries.leaksIn(new Canaries().plant("another"), "here")).toEqual([]);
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
