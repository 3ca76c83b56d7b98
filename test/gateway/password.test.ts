import { once } from "node:events";
import { afterAll, beforeAll, expect, test } from "vitest";
import { WebSocket, WebSocketServer } from "ws";
import { FREE_PORTS, newBackend, startGateway } from "../support/gateway.js";
import { TestInstance } from "../support/instance.js";

let gateway: Awaited<ReturnType<typeof startGateway>>;
beforeAll(async () => {
  gateway = await startGateway(new TestInstance({ gateway: FREE_PORTS }));
});
afterAll(() => gateway.instance.remove());

const basic = (credentials) => ({ authorization: `Basic ${Buffer.from(credentials).toString("base64")}` });
const statusOf = async (url, credentials?) =>
  (await gateway.send(url, { headers: credentials ? basic(credentials) : {} })).status;
const secretAt = (reference) => gateway.instance.read(reference.replace("file:", ""));

async function serveWithPassword(host: string, password: string, route: object = {}) {
  const backend = await newBackend();
  gateway.instance.write(`secrets/${host}`, `${password}\n`);
  const auth = { user: "ann", password: `file:secrets/${host}` };
  await gateway.agent.call("add_service", { host, port: backend.port, auth, ...route });
  return backend;
}

test("a generated password is stored once, shown to no one, and needed for every request", async () => {
  const { agent, instance } = gateway;
  const route = { host: "made.test", port: (await newBackend()).port, auth: { user: "ann" } };
  await agent.call("add_service", { ...route, dryRun: true });
  const { password } = await agent.call("add_service", route);
  const secret = secretAt(password.reference);
  expect(await agent.call("add_service", route)).toMatchObject({ applied: false });

  const challenge = { "www-authenticate": expect.stringMatching(/^Basic /) };
  expect(await gateway.send("made.test")).toMatchObject({ status: 401, headers: challenge });
  expect([await statusOf("made.test", "ann:wrong"), await statusOf("made.test", `bob:${secret}`)]).toEqual([401, 401]);
  const reply = await gateway.send("made.test", { headers: basic(`ann:${secret}`), body: "hello", secure: true });
  expect(reply.json.bytes).toBe(5);
  expect(reply.json.headers).not.toHaveProperty("authorization");
  await agent.call("get_request_logs");
  expect(agent.seen).not.toContain(secret);
  expect(instance.filesContaining(secret)).toEqual([password.reference.replace("file:", "")]);

  const renewed = await agent.call("update_service", { host: "made.test", auth: { user: "ann", password: null } });
  expect(await statusOf("made.test", `ann:${secret}`)).toBe(401);
  expect(await statusOf("made.test", `ann:${secretAt(renewed.password.reference)}`)).toBe(200);
});

test("a password by reference follows its file, and the route stays shut without one", async () => {
  await serveWithPassword("kept.test", "pässwört: 1");
  expect(await statusOf("kept.test", "ann:pässwört: 1")).toBe(200);
  gateway.instance.write("secrets/kept.test", "");
  expect(await statusOf("kept.test", "ann:")).toBe(503);
  expect((await gateway.agent.call("proxy_status")).warnings).toEqual([expect.stringContaining("its password")]);
  gateway.instance.write("secrets/kept.test", "another one");
  expect(await statusOf("kept.test", "ann:another one")).toBe(200);
});

test("a password must be a reference into the secrets folder", async () => {
  const refusal = (password) =>
    gateway.agent.error("add_service", { host: "x.test", port: 9, auth: { user: "a", password } });
  expect(await refusal("hunter22")).toMatchObject({ code: "invalid_input" });
  expect(await refusal("file:netwright.yaml")).toMatchObject({ code: "denied" });
  expect(gateway.instance.filesContaining("hunter22")).toEqual([]);
});

test("after ten wrong tries a short password is not checked, and a long one still opens the route", async () => {
  const long = "a password that is too long to be guessed";
  for (const [host, password, status] of [
    ["short.test", "hunter2!", 429],
    ["long.test", long, 200],
  ]) {
    await serveWithPassword(host, password);
    for (let count = 0; count < 12; count++) expect(await statusOf(host)).toBe(401);
    const statuses = await Promise.all(Array.from({ length: 20 }, (_, guess) => statusOf(host, `ann:${guess}`)));
    expect(statuses.toSorted().slice(0, 10)).toEqual(Array(10).fill(401));
    expect(statuses).toContain(429);
    // One more try is allowed every six seconds.
    const rightAfterWrong = () => statusOf(host, "ann:wrong").then(() => statusOf(host, `ann:${password}`));
    await expect.poll(rightAfterWrong).toBe(status);
  }
});

test("no other spelling of a path gets round its password", async () => {
  const { port } = await serveWithPassword("site.test", "let me in", { path: "/admin" });
  await gateway.agent.call("add_service", { host: "site.test", port });
  for (const path of ["/admin", "/ADMIN/x", "/admin;a/x", "/x/..%2Fadmin", "/x/..;/admin"]) {
    expect(await statusOf(`site.test${path}`), path).toBe(401);
  }
  expect((await gateway.send("site.test/admin/..%2Fopen")).json.url).toBe("/open");
});

test("a WebSocket needs the password too", async () => {
  const { server } = await serveWithPassword("live.test", "let me in");
  new WebSocketServer({ server }).on("connection", (peer) => peer.close());
  const open = (headers) =>
    once(new WebSocket(`ws://127.0.0.1:${gateway.httpPort}`, { headers: { host: "live.test", ...headers } }), "open");
  await expect(open({})).rejects.toThrow("401");
  await open(basic("ann:let me in"));
});

test("the map shows a password, and taking it off needs confirming, by an undo too", async () => {
  const { agent } = gateway;
  await agent.call("add_service", { host: "off.test", port: (await newBackend()).port });
  const { changeId } = await agent.call("update_service", { host: "off.test", auth: { user: "ann" } });
  const { items } = await agent.call("exposure_map");
  expect(items.find(({ entry }) => entry.includes("off.test")).protection).toBe("password");
  const asks = { code: "confirmation_required", message: expect.stringContaining("password") };
  expect(await agent.error("update_service", { host: "off.test", auth: null })).toMatchObject(asks);
  expect(await agent.error("change_undo", { changeId })).toMatchObject(asks);
  await agent.call("change_undo", { changeId, confirm: true });
  expect(await statusOf("off.test")).toBe(200);
});
