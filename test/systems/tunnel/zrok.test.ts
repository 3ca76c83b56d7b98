import { expect, test } from "vitest";
import { startZrok } from "../../fakes/zrok.js";
import { newInstance } from "../../support/instance.js";
import { ownPorts } from "../../support/own-ports.js";
import { routeTools } from "./calls.js";
import { tunnelContract } from "./contract.js";
import { askAgain } from "./observed.js";

const demo = { name: "demo", service: "http://localhost:3000" };
const basicAuth = { username: "guest", password: "share password&1" };

async function setUp(guard = {}) {
  const zrok = await startZrok();
  const site = zrok.share("public", { backendEndpoint: "http://site:url-password-1@localhost:8000" });
  const ssh = zrok.share("private", { backendMode: "tcpTunnel", backendEndpoint: "127.0.0.1:22" });
  const instance = newInstance({ tunnels: { z: zrok.settings }, guard, ...(await ownPorts()) });
  instance.beforeRemoval(zrok.close);
  return { instance, zrok, site, ssh };
}

async function open(guard?: object) {
  const parts = await setUp(guard);
  return { ...parts, ...(await routeTools(parts.instance, "z")) };
}

tunnelContract("zrok", async () => {
  const { instance, zrok, ssh } = await setUp();
  return {
    instance,
    tunnel: "z",
    route: { name: "demo" },
    add: { service: demo.service, audience: "internet", options: { basicAuth } },
    update: { service: "http://localhost:3001" },
    refused: { hostname: "demo.example.com" },
    snapshot: () => zrok.shares,
    secrets: [zrok.settings.accountToken, ssh.token, basicAuth.password, "url-password-1"],
  };
});

test("a share is private and closed unless more is asked for, and confirmed", async () => {
  const { add, zrok, match } = await open();
  const { entry } = await add({ name: "db", service: "tcp://localhost:5432", confirm: false });
  expect(zrok.shares.at(-1).request).toEqual({ backendMode: "tcpTunnel", target: "localhost:5432", closed: "true" });
  expect(entry).toBe(`zrok:${zrok.shares.at(-1).token}`);
  for (const wider of [
    { audience: "internet" },
    { options: { open: true } },
    { options: { accessGrants: ["a@example.com"] } },
  ]) {
    expect((await add({ ...demo, ...wider, confirm: false })).error.code).toBe("confirmation_required");
  }
  expect(await match((await add({ ...demo, audience: "internet" })).entry)).toMatchObject(demo);
});

test("a password outlives an update and the undo of a removal", async () => {
  const { add, update, remove, undo, zrok, routes } = await open();
  await add({ ...demo, audience: "internet", options: { basicAuth } });
  expect((await update({ name: "demo", service: "http://localhost:3001" })).warnings[0]).toContain("new one");
  await undo(await remove({ name: "demo" }));
  expect(zrok.shares.at(-1).request).toMatchObject({
    target: "http://localhost:3001",
    basicAuth: "guest:share password&1",
  });
  expect((await routes()).at(-1).protection).toBe("a password");
});

test("an e-mail domain is sent as the pattern that zrok matches addresses against", async () => {
  const { add, zrok } = await open();
  for (const [index, [given, sent]] of [
    ["example.com", "*@example.com"],
    ["@example.com", "*@example.com"],
    ["ann@example.com", "ann@example.com"],
    ["*@*.example.com", "*@*.example.com"],
  ].entries()) {
    const options = { oauthProvider: "google", oauthEmailDomains: [given] };
    await add({ ...demo, name: `demo${index}`, audience: "internet", options });
    expect(zrok.shares.at(-1).request.oauthEmailDomains).toBe(sent);
  }
});

test("a share is live only while the agent has it active", async () => {
  const { instance, add, zrok } = await open();
  const added = await add(demo);
  zrok.shares.at(-1).status = "retrying";
  expect([added.live, await askAgain(instance, added)]).toEqual([true, "not live"]);
  await zrok.close();
  expect(await askAgain(instance, added)).toBe("stopped");
});

test("the token of an open share is kept as a secret", async () => {
  const { add, zrok, agent, instance, routes } = await open();
  const { shareToken } = await add({ ...demo, options: { open: true } });
  await routes();
  const { token } = zrok.shares.at(-1);
  expect(instance.read(shareToken.reference.replace("file:", ""))).toBe(token);
  expect(agent.seen + instance.read("state/audit.jsonl")).not.toContain(token);
});

test("someone else's share is never started again, since its protection is unknown", async () => {
  const { update, remove, undo, site, zrok } = await open();
  expect((await update({ name: site.token, service: demo.service })).error.code).toBe("conflict");
  expect((await remove({ name: site.token, dryRun: true })).risks.join()).toContain("cannot be undone");
  expect((await undo(await remove({ name: site.token }))).error.message).toContain("cannot be undone");
  expect(zrok.shares).toHaveLength(1);
});

test("a refused update leaves the share at its address", async () => {
  const { add, update, zrok } = await open();
  await add(demo);
  const before = structuredClone(zrok.shares);
  zrok.limited = true;
  expect((await update({ name: "demo", service: "http://localhost:3001" })).error.message).toContain(
    "shareUnauthorized",
  );
  expect(zrok.shares).toEqual(before);
});

test("bad input and what the guard forbids never reach the agent", async () => {
  const { add, zrok } = await open({ allowHosts: ["*.example.com"] });
  for (const [args, words] of [
    [{ service: "--help" }, "a scheme, a host and a port"],
    [{ service: "tcp://localhost:22", audience: "internet" }, "only HTTP"],
    [{ options: { basicAuth } }, "only a public share"],
    [{ audience: "tailnet" }, '"audience"'],
    [{ audience: "internet" }, "tunnel.assigned-host"],
    [{ audience: "internet", options: { basicAuth: { username: "a", password: "${HOME}" } } }, "allowSecrets"],
    [{ service: "socks" }, "tunnel.socks-proxy"],
    [{ service: "files:/srv/www" }, "tunnel.files"],
    [{ service: zrok.settings.agent }, "the zrok agent's API"],
  ] as const) {
    const { error } = await add({ ...demo, ...args });
    expect(`${error?.message} ${error?.hint}`).toContain(words);
  }
  expect(zrok.shares).toHaveLength(2);
});

test("the status has the account's overview and the shares that fail", async () => {
  const { status, remove, zrok, site, agent } = await open();
  zrok.share("public", {
    token: "",
    frontendEndpoint: [],
    backendEndpoint: demo.service,
    status: "retrying",
    failure: { id: "err_1", lastError: "name in use" },
  });
  expect(await status()).toMatchObject({
    state: "degraded",
    failing: [{ name: "err_1", error: "name in use" }],
    account: { limited: false, environments: [{ description: "me@box", public: site.frontendEndpoint, private: 1 }] },
  });
  await remove({ name: "err_1" });
  zrok.limited = true;
  expect((await agent.call("doctor")).items).toContainEqual(
    expect.objectContaining({ name: "tunnel z account", status: "warn" }),
  );
  expect((await status()).state).toBe("healthy");
  await zrok.close();
  expect((await status()).state).toBe("down");
});
