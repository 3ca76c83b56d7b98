import { once } from "node:events";
import { chmodSync, readFileSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { startTailscale } from "../fakes/tailscale.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { freePort, listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { installWrapper } from "../support/wrapper.js";

async function initialised(settings = {}) {
  const instance = newInstance({ ...(await ownPorts()), ...settings });
  await instance.cli("init");
  return instance;
}

/** The checks that are not ok, by name. Each of them must name a fix. */
async function problems(instance) {
  const { stdout, code } = await instance.cli("doctor", "--json");
  const found = JSON.parse(stdout).items.filter(({ status }) => status !== "ok");
  expect(found.filter(({ fix }) => !fix)).toEqual([]);
  expect(code).toBe(found.some(({ status }) => status === "fail") ? 1 : 0);
  return Object.fromEntries(found.map(({ name, status, detail, fix }) => [name, `${status}: ${detail} ${fix}`]));
}

test("a new instance with a wrapper is healthy", async () => {
  const instance = await initialised();
  await installWrapper(instance);
  expect(await problems(instance)).toEqual({});
  expect((await instance.cli("doctor")).stdout).toMatch(/^ok +start-mcp-stdio\.sh +netwright \S+ offers \d+ tools/m);
});

test("settings that do not parse give their line", async () => {
  expect(await problems(newInstance("name: a\ngaurd: {}\n"))).toEqual({
    settings: expect.stringMatching(/^fail: netwright\.yaml:2: .*"guard"/),
  });
});

test("a broken section fails alone, and the other checks still run", async () => {
  const taken = await listen();
  onTestFinished(taken.close);
  const instance = await initialised({ vault: {}, fleet: { hosts: ["-x"] }, serve: { port: taken.port } });
  expect(await problems(instance)).toEqual({
    vault: expect.stringMatching(/^fail: .*VAULT_ADDR/),
    fleet: expect.stringMatching(/^fail: .*hosts\[0\]/),
    "serve.port": expect.stringMatching(/^warn: .*another program/),
  });
});

test.each([
  ["netwright.yaml", 0o666, /^fail: Any user can change .*chmod go-w /],
  ["netwright.yaml", 0o664, /^warn: Its group/],
  ["state", 0o755, /^warn: .*holds secrets.*chmod go-rwx /],
])("%s with too open a mode is reported (%#)", async (file, mode, problem) => {
  const instance = await initialised();
  chmodSync(instance.path(file), mode);
  expect(await problems(instance)).toEqual({ permissions: expect.stringMatching(problem) });
});

test("an edited journal is found", async () => {
  const instance = await initialised();
  await instance.cli("call", "add_service", JSON.stringify({ host: "a.test", port: await freePort() }));
  instance.write("state/audit.jsonl", instance.read("state/audit.jsonl").replace("a.test", "b.test"));
  expect(await problems(instance)).toMatchObject({ journal: expect.stringMatching(/^fail: audit\.jsonl:1/) });
});

test("a wrapper whose Node is gone is named with its fix", async () => {
  const instance = await initialised();
  const { wrapper } = await installWrapper(instance);
  writeFileSync(wrapper, readFileSync(wrapper, "utf8").replace(/node=.*/, "node=/gone/node"));
  expect(await problems(instance)).toEqual({
    "start-mcp-stdio.sh": expect.stringMatching(/\/gone\/node, which no longer exists.*install/),
  });
});

test("the tool reads each reference and shows no secret, on a read-only connection too", async () => {
  const ziti = { password: "file:password", clientSecret: "${UNSET}", token: "literal-canary" };
  const instance = await initialised({ ziti });
  instance.write("password", "file-canary", 0o644);
  const agent = await connect(instance, ["--read-only", "--toolsets", "core"]);
  const { items, failed } = await agent.call("doctor");
  expect(items.filter(({ name }) => /^(ziti|permissions)/.test(name))).toMatchObject([
    { status: "warn", detail: expect.stringContaining("/password holds secrets") },
    { status: "warn", detail: expect.stringContaining("netwright.yaml holds secrets") },
    { name: "ziti.password", status: "ok" },
    { name: "ziti.clientSecret", status: "fail", detail: expect.stringContaining("UNSET") },
  ]);
  expect(failed).toBe(1);
  expect(agent.seen).not.toContain("canary");
});

async function withTailnet(tailscale) {
  const fake = await startTailscale();
  onTestFinished(() => fake.close());
  const instance = await initialised({ name: "example.com", tailscale: { apiKey: "${KEY}", ...tailscale } });
  Object.assign(instance.env, { TAILSCALE_API_URL: fake.url, KEY: fake.apiKey, TAILNET: "example.com" });
  return { fake, instance };
}

test("a referenced setting that is no secret is not masked once doctor has read it", async () => {
  const agent = await connect((await withTailnet({ tailnet: "${TAILNET}" })).instance);
  expect((await agent.call("doctor")).items).toContainEqual(
    expect.objectContaining({ name: "tailscale.tailnet", status: "ok" }),
  );
  expect((await agent.call("server_info")).name).toBe("example.com");
});

test("a lease that this process cannot end is overdue, until one with the credential starts", async () => {
  const { fake, instance } = await withTailnet();
  const made = await instance.cli("call", "tailscale_key_create", '{"confirm":true,"ttl":"1h"}');
  const { changeId, keyId } = JSON.parse(made.stdout);
  // As after a reboot: the keeper that had the credential is gone.
  for (const keeper of instance.running.keys()) {
    keeper.kill("SIGKILL");
    await once(keeper, "exit");
  }
  instance.clock.advance(3_600_000);
  delete instance.env.KEY;
  expect((await problems(instance)).overdue).toMatch(
    new RegExp(`^fail: lease_overdue: .*${changeId} .*KEY is not set`),
  );
  expect(JSON.parse((await instance.cli("call", "server_info")).stdout).overdue.total).toBe(1);

  instance.env.KEY = fake.apiKey;
  expect((await problems(instance)).overdue).toBeUndefined();
  expect(fake.keys.get(keyId).invalid).toBe(true);
});
