import { createHmac } from "node:crypto";
import { Agent } from "node:http";
import { text } from "node:stream/consumers";
import { gzipSync } from "node:zlib";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { connect } from "../support/agent.js";
import { FREE_PORTS, newBackend, startGateway } from "../support/gateway.js";
import { newInstance, TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

const ALLOWED = { gateway: FREE_PORTS, guard: { allowFeatures: ["gateway.capture"] } };

let gateway: Awaited<ReturnType<typeof startGateway>>;
beforeAll(async () => {
  gateway = await startGateway(new TestInstance(ALLOWED));
});
afterAll(() => gateway.instance.remove());

async function recordingBackend(answer = (response) => response.end("thanks")) {
  const received = [];
  const { port } = await newBackend(async (request, response) => {
    received.push({ url: request.url, headers: request.headers, body: await text(request) });
    answer(response);
  });
  return { port, received };
}

const call = (tool, args?) => gateway.agent.call(tool, args);
const lastId = async (host) => (await call("get_request_logs", { host, limit: 1 })).items[0].id;
const shown = async (host) => (await call("get_request_logs", { id: await lastId(host) })).items[0];

test("capture and replay are off until the owner allows them", async () => {
  const agent = await connect(newInstance());
  const denied = { code: "denied", hint: expect.stringContaining('"gateway.capture" to guard.allowFeatures') };
  expect(await agent.error("add_service", { host: "a.test", port: 3000, capture: true })).toMatchObject(denied);
  expect(await agent.error("get_request_logs", { id: "r1" })).toMatchObject(denied);
  expect(await agent.error("request_replay", { id: "r1" })).toMatchObject(denied);
  expect(await agent.toolNames()).not.toContain("request_replay");
  expect(await gateway.agent.toolNames()).toContain("request_replay");
});

test("a webhook that found its backend down is shown masked, and sent again whole to the new one", async () => {
  await call("add_service", { host: "hook.test", port: await freePort(), capture: true });
  const body = '{"event":"paid","card":{"accessToken":"CANARY-1"}}';
  const headers = { "x-api-key": "CANARY-2", "transfer-encoding": "chunked" };
  expect((await gateway.send("hook.test/in?sig=CANARY-3", { body, headers, secure: true })).status).toBe(502);
  const { id, ...first } = await shown("hook.test");
  expect(first).toMatchObject({ status: 502, path: "/in?sig=****", body: body.replace("CANARY-1", "****") });

  const { port, received } = await recordingBackend((response) => {
    response.setHeader("content-encoding", "gzip").setHeader("set-cookie", "sid=CANARY-4");
    response.end(gzipSync('{"ok":true,"password":"CANARY-5"}'));
  });
  await call("update_service", { host: "hook.test", port });
  expect(await gateway.agent.error("request_replay", { id })).toMatchObject({ code: "confirmation_required" });
  expect(received).toEqual([]);
  const replayed = await call("request_replay", { id, confirm: true });
  expect(replayed).toMatchObject({ applied: true, status: 200 });
  const original = { "x-api-key": "CANARY-2", "x-forwarded-proto": "https", host: "hook.test" };
  expect(received).toMatchObject([{ url: "/in?sig=CANARY-3", body, headers: original }]);
  expect((await call("get_request_logs", { id: replayed.id })).items[0].reply).toMatchObject({
    body: '{"ok":true,"password":"****"}',
    headers: expect.arrayContaining([["set-cookie", "sid=****"]]),
  });
  expect(gateway.instance.journal().at(-1)).toMatchObject({ tool: "request_replay", status: "applied" });
  expect(gateway.agent.seen).not.toContain("CANARY");
  expect([gateway.instance.filesContaining("CANARY"), gateway.instance.filesContaining("paid")]).toEqual([[], []]);
});

test("a secret is masked in each usual form of body", async () => {
  await call("add_service", { host: "forms.test", port: (await recordingBackend()).port, capture: true });
  for (const body of [
    "user=ann&password=CANARY",
    '--b\r\nContent-Disposition: form-data; name="password"\r\n\r\nCANARY\r\n--b\r\n\r\nann\r\n--b--',
    "<login><user>ann</user><apiKey>CANARY</apiKey></login>",
    '<p>ann</p><input name="csrf_token" type="hidden" value="CANARY">',
    "user: ann\nclient_secret: CANARY\n",
  ]) {
    await gateway.send("forms.test", { body });
    expect((await shown("forms.test")).body).toBe(body.replace("CANARY", "****"));
  }
  await gateway.send("forms.test", { body: Buffer.from([0, 1, 2]) });
  expect(await shown("forms.test")).toMatchObject({ body: "", note: expect.stringContaining("binary") });
});

test("a replay does not get round a signature", async () => {
  const { port, received } = await recordingBackend();
  gateway.instance.write("secrets/signed", "the old secret");
  await call("add_service", { host: "signed.test", port, capture: true, signature: { secret: "file:secrets/signed" } });
  const headers = { "x-hub-signature-256": createHmac("sha256", "the new secret").update("hi").digest("hex") };
  await gateway.send("signed.test", { body: "hi", headers });
  const replay = { id: await lastId("signed.test"), confirm: true };
  expect(await call("request_replay", replay)).toMatchObject({ status: 401, warnings: [expect.any(String)] });
  expect(received).toEqual([]);
  gateway.instance.write("secrets/signed", "the new secret");
  expect(await call("request_replay", replay)).toMatchObject({ status: 200 });
  expect(received).toMatchObject([{ body: "hi" }]);
});

test("of a large body the first 64 KB are kept, read in pages, and never replayed", async () => {
  const { port, received } = await recordingBackend();
  await call("add_service", { host: "large.test", port, capture: true });
  const body = '"a line"\n'.repeat(10_000);
  await gateway.send("large.test", { body });
  expect(received[0].body).toBe(body);
  const id = await lastId("large.test");
  const pages = [await call("get_request_logs", { id })];
  while (pages.at(-1).nextCursor) pages.push(await call("get_request_logs", { id, cursor: pages.at(-1).nextCursor }));
  expect(pages.map(({ items }) => items[0].body).join("")).toBe(body.slice(0, 65_536));
  expect((await gateway.agent.error("request_replay", { id, confirm: true })).message).toContain("over 64 KB");
});

test("a route keeps its last 100 requests, and none once the owner withdraws the feature", async () => {
  await call("add_service", { host: "busy.test", port: (await recordingBackend()).port, capture: true });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  const ids = [];
  for (let count = 0; count <= 100; count++) {
    await gateway.send("busy.test", { agent });
    if (count < 2) ids.push(await lastId("busy.test"));
  }
  expect(await gateway.agent.error("get_request_logs", { id: ids[0] })).toMatchObject({ code: "not_found" });
  expect((await call("get_request_logs", { id: ids[1] })).items[0].reply.body).toBe("thanks");

  gateway.instance.configure({ ...ALLOWED, guard: {} });
  expect((await call("proxy_status")).warnings).toContainEqual(expect.stringContaining("busy.test captures nothing"));
  await gateway.send("busy.test");
  expect(await lastId("busy.test")).toBeUndefined();
  gateway.instance.configure(ALLOWED);
  await call("proxy_status");
  expect(await gateway.agent.error("get_request_logs", { id: ids[1] })).toMatchObject({ code: "not_found" });
});
