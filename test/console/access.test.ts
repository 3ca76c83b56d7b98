import { request } from "undici";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { askToPublish, newBackend, startConsole, TUNNEL_FILE } from "./support.js";

const READS = ["overview", "exposure", "approvals", "journal", "requests"];
const DECISIONS = ["approve", "reject", "preview-undo", "undo"];

test("the page comes with a strict policy, and nothing of the instance comes without a credential", async () => {
  const { server, stranger } = await startConsole();
  for (const path of ["/", "/console/main.js", "/console/main.css", "/console/icon.svg"]) {
    const { statusCode, headers, body } = await request(server.url + path);
    expect(statusCode).toBe(200);
    expect(headers["content-security-policy"]).toMatch(/^default-src 'none';.*frame-ancestors 'none'/);
    expect(headers["content-security-policy"]).not.toMatch(/unsafe|\*|https?:/);
    expect(await body.text()).not.toMatch(/edge-1|(src=|href=|url\(|@import) ?"?(https?:)?\/\//);
  }
  expect((await request(`${server.url}/console/..%2Ftools.json`)).statusCode).toBe(404);
  expect((await request(server.url, { headers: { host: "other.example" } })).statusCode).toBe(403);
  for (const name of [...READS, "change"]) expect((await stranger(name)).status).toBe(401);
  for (const name of DECISIONS) expect((await stranger(name, { changeId: "c1" })).status).toBe(401);
});

test("a request from another origin, another port or a form is turned away even with a session", async () => {
  const { instance, server, pair, connectAgent } = await startConsole();
  const [person, changeId] = [await pair(), await askToPublish(await connectAgent())];
  for (const headers of [
    { origin: "http://other.example" },
    { origin: "http://127.0.0.1:1" },
    { origin: "null" },
    { "sec-fetch-site": "same-site" },
  ]) {
    expect((await person("approve", { changeId }, headers)).status).toBe(403);
    expect((await person("approvals", undefined, headers)).status).toBe(403);
  }
  expect((await person("approve", { changeId }, { "content-type": "text/plain" })).status).toBe(415);
  expect((await person(`approve?changeId=${changeId}`)).status).toBe(404);
  expect(instance.read("config.yml")).toBe(TUNNEL_FILE);
  const own = { origin: server.url, "sec-fetch-site": "same-origin" };
  expect((await person("approve", { changeId }, own)).json.applied).toBe(true);
});

test("an agent's token reads, but cannot decide, and each attempt is journalled", async () => {
  const { instance, withToken, connectAgent } = await startConsole();
  const changeId = await askToPublish(await connectAgent());
  const agent = withToken();
  for (const name of READS) expect((await agent(name)).status, name).toBe(200);
  for (const name of DECISIONS) {
    expect((await agent(name, { changeId })).json.error.message).toContain("only a paired browser");
    expect(instance.journal().at(-1)).toMatchObject({ status: "refused", actor: { via: "console", token: "default" } });
  }
  expect((await agent("overview")).json.pending).toEqual([changeId]);
  expect(instance.read("config.yml")).toBe(TUNNEL_FILE);
});

test("a named token reads only within its toolsets, and a person is not held to the server's", async () => {
  const { instance, withToken, pair } = await startConsole({}, "--toolsets", "proxy,tunnel");
  const token = (await instance.cli("token", "add", "logs", "--toolsets", "proxy")).stdout.trim();
  const statuses = async (visitor) => Promise.all(READS.map(async (name) => (await visitor(name)).status));
  expect(await statuses(withToken(token))).toEqual([403, 403, 403, 403, 200]);
  expect(await statuses(await pair())).toEqual([200, 200, 200, 200, 200]);
  await instance.cli("token", "remove", "logs");
  expect((await withToken(token)("requests")).status).toBe(401);
});

test("--read-only holds for a person", async () => {
  const { instance, pair } = await startConsole({}, "--read-only");
  const [person, changeId] = [await pair(), await askToPublish(await connect(instance))];
  for (const name of DECISIONS) expect((await person(name, { changeId })).json.error.message).toContain("--read-only");
  expect((await person("overview")).json).toMatchObject({ readOnly: "--read-only", pending: [changeId] });
});

test("guard.readOnly holds for a person from the next request", async () => {
  const { instance, pair, connectAgent } = await startConsole();
  const person = await pair();
  const { changeId } = await (await connectAgent()).call("add_service", { host: "api.test", port: await newBackend() });
  const { shown } = (await person("preview-undo", { changeId })).json;
  instance.configure({ guard: { readOnly: true } });
  for (const name of DECISIONS) {
    expect((await person(name, { changeId, shown })).json.error.message).toContain("guard.readOnly");
  }
  expect(instance.read("services.yaml")).toContain("api.test");
});

test("a view whose tool the guard denies names the setting, and asking again does not fill the journal", async () => {
  const { pair } = await startConsole({ guard: { denyTools: ["get_request_logs"] } });
  const person = await pair();
  expect((await person("requests")).json.error.hint).toContain("guard.denyTools");
  expect((await person("journal")).json.total).toBe(0);
});
