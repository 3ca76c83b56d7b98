import { describe, expect, test } from "vitest";
import { startNgrok } from "../../fakes/ngrok.js";
import { newInstance } from "../../support/instance.js";
import { routeTools } from "./calls.js";
import { tunnelContract } from "./contract.js";
import { askAgain } from "./observed.js";

const POLICY = `# Staff only
on_http_request:
  - actions:
      - type: basic-auth
        config:
          credentials: ["staff:policy-password-1"]
`;
const [ONE, TWO, THREE] = [3000, 3001, 3002].map((port) => `http://localhost:${port}`);
const hostname = "app.ngrok.app";

async function setUp(policy = POLICY) {
  const ngrok = await startNgrok([
    {
      name: "wiki",
      url: "https://wiki.ngrok.app",
      upstream: { url: "http://wiki:url-password-1@localhost:8000", protocol: "http2" },
      traffic_policy: policy,
    },
    { name: "ssh", url: "tcp://1.tcp.ngrok.io:12345", upstream: { url: "22" } },
  ]);
  const instance = newInstance({ tunnels: { ng: ngrok.settings } });
  instance.beforeRemoval(ngrok.close);
  return { instance, ngrok };
}

async function open(policy?: string) {
  const parts = await setUp(policy);
  return { ...parts, ...(await routeTools(parts.instance, "ng")) };
}

describe.each([
  ["an endpoint", { hostname }],
  ["a path of a new endpoint", { hostname, path: "/api" }],
  ["a path of someone else's endpoint", { hostname: "wiki.ngrok.app", path: "/api" }],
])("%s", (_variant, route) => {
  tunnelContract("ngrok", async () => {
    const { instance, ngrok } = await setUp();
    const snapshot = () => Object.fromEntries(ngrok.endpoints);
    const writes = { add: { service: ONE }, update: { service: TWO }, refused: { originRequest: {} } };
    const leftOutOfExport = route.hostname === "wiki.ngrok.app";
    return {
      leftOutOfExport,
      instance,
      tunnel: "ng",
      route,
      ...writes,
      snapshot,
      secrets: ["policy-password-1", "url-password-1"],
    };
  });
});

test("the longest path wins, at segment bounds, and the match agrees with the policy", async () => {
  const { add, remove, match, ngrok } = await open();
  const expectRouting = async (routing: object) => {
    for (const [path, service] of Object.entries(routing)) {
      expect(ngrok.deliver(`https://${hostname}`, path), path).toBe(service);
      expect((await match(`https://${hostname}${path}`)).service ?? 404, path).toBe(service);
    }
  };
  await add({ hostname, path: "/api", service: TWO });
  await add({ hostname, path: "/api/v2/", service: THREE });
  await expectRouting({ "/": 404, "/api": TWO, "/api/v2/x": THREE, "/api/v22": TWO, "/apiary": 404 });
  await add({ hostname, service: ONE });
  await expectRouting({ "/": ONE, "/api/x": TWO, "/apiary": ONE });
  expect((await remove({ hostname, confirm: false })).error.code).toBe("confirmation_required");
  await remove({ hostname });
  await expectRouting({ "/": 404, "/api/x": TWO });
  for (const path of ["/api", "/api/v2"]) await remove({ hostname, path });
  expect([...ngrok.endpoints.keys()]).toEqual(["wiki", "ssh"]);
});

test.each([
  ["YAML", POLICY],
  [
    "JSON",
    '{"on_http_request":[{"actions":[{"type":"basic-auth","config":{"credentials":["staff:policy-password-1"]}}]}]}',
  ],
])("a login in the owner's %s policy covers a new path, and outlives an update", async (_format, policy) => {
  const { add, update, routes, ngrok, agent } = await open(policy);
  await add({ name: "wiki", path: "/api", service: ONE });
  await update({ name: "wiki", service: TWO });
  for (const path of ["/", "/api"]) expect(ngrok.deliver("https://wiki.ngrok.app", path)).toBe(401);
  expect((await routes())[0]).toMatchObject({ path: "/api", service: ONE, protection: "ngrok's basic-auth" });
  expect(ngrok.endpoints.get("wiki").upstream).toEqual({ url: TWO, protocol: "http2" });
  expect(agent.seen).not.toContain("policy-password-1");
});

test("a path never becomes part of the expression's code", async () => {
  const { add, ngrok } = await open();
  for (const path of ['/a") || true || ("', "/${secrets.get}", "/a\\", "/a\nb", "/../admin", "api"]) {
    expect((await add({ hostname, path, service: ONE })).error.message, path).toContain(
      '"path" must be a plain prefix',
    );
  }
  await add({ hostname, path: "/日本語", service: ONE });
  expect(ngrok.deliver(`https://${hostname}`, "/日本語/a")).toBe(ONE);
});

test("ngrok chooses the address when none is given", async () => {
  const { add, routes } = await open();
  expect((await add({ name: "hook", service: ONE, confirm: false })).error.code).toBe("confirmation_required");
  expect((await add({ name: "hook", service: ONE })).entry).toMatch(/^https:\/\/\w+\.ngrok\.app$/);
  expect(await add({ name: "hook", service: ONE })).toMatchObject({ applied: false });
  expect((await add({ name: "db", service: "tcp://localhost:5432" })).entry).toMatch(/^tcp:\/\/0\.tcp\.ngrok\.io:\d+$/);
  expect((await routes())[1]).toMatchObject({ name: "ssh", service: "tcp://localhost:22" });
});

test("a refusal leaves no endpoint behind", async () => {
  const { add, ngrok } = await open();
  expect((await add({ hostname: "app.example.com", service: ONE })).error.message).toContain("must reserve");
  expect((await add({ hostname, service: ngrok.settings.agent })).error.message).toContain("the ngrok agent's API");
  ngrok.refuses = "wiki";
  expect((await add({ name: "wiki", path: "/api", service: ONE })).error.message).toContain("may not use");
  expect([...ngrok.endpoints.keys()]).toEqual(["wiki", "ssh"]);
});

test("a path that the owner's policy would never let through is refused", async () => {
  const { add } = await open(`${POLICY}      - type: deny\n`);
  expect((await add({ name: "wiki", path: "/api", service: ONE })).error.message).toContain(
    "ends every request with deny",
  );
});

test("undoing an endpoint ends the paths that were added to it later", async () => {
  const { add, undo, ngrok } = await open();
  const first = await add({ hostname, service: ONE });
  await add({ hostname, path: "/api", service: TWO });
  expect((await undo(first)).warnings).toEqual(["Its path /api was removed with it."]);
  expect([...ngrok.endpoints.keys()]).toEqual(["wiki", "ssh"]);
});

test("an agent that is not online is said to be so", async () => {
  const { instance, add, remove, status, ngrok } = await open();
  ngrok.status = "reconnecting";
  expect(await add({ hostname, service: ONE })).toMatchObject({ applied: true, live: false });
  expect((await status()).state).toBe("down");
  const endpoint = ngrok.endpoints.get(hostname);
  const removed = await remove({ hostname });
  expect(removed.live).toBe(true);
  ngrok.endpoints.set(hostname, endpoint);
  expect(await askAgain(instance, removed)).toBe("not live");
  await ngrok.close();
  expect(await askAgain(instance, removed)).toBe("stopped");
});

test("an endpoint that may have a login which the agent does not tell is never started again", async () => {
  const { instance, add, update, remove, ngrok } = await open("");
  const original = structuredClone(ngrok.endpoints);
  const change = { name: "wiki", service: ONE };
  expect((await update(change)).error).toMatchObject({
    code: "conflict",
    hint: expect.stringContaining("tunnels.ng.config"),
  });
  expect((await add({ ...change, path: "/api" })).error.code).toBe("conflict");
  expect((await remove({ name: "wiki", dryRun: true })).risks.join()).toContain("cannot be undone");
  instance.configure({ tunnels: { ng: { ...ngrok.settings, config: "ngrok.yml" } } });
  for (const key of ["basic_auth: [staff:file-password-1]", "ip_restriction: {allow_cidrs: [10.0.0.0/8]}"]) {
    instance.write("ngrok.yml", `tunnels:\n  wiki: {proto: http, addr: 8000, ${key}}\n`);
    const { message } = (await update(change)).error;
    expect([message.includes(key.split(":")[0]), message.includes("file-password-1")]).toEqual([true, false]);
  }
  expect(ngrok.endpoints).toEqual(original);
  instance.write("ngrok.yml", "tunnels:\n  ssh: {proto: tcp, addr: 22}\nendpoints:\n  - name: wiki\n");
  for (const own of [change, { name: "ssh", service: "tcp://localhost:23" }])
    expect((await update(own)).live).toBe(true);
});
