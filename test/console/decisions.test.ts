import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { askToPublish, newBackend, startConsole, TUNNEL_FILE } from "./support.js";

test("a person sees a waiting change with its diff and risks, approves it once, and undoes it", async () => {
  const { instance, pair, connectAgent } = await startConsole();
  const [person, agent] = [await pair(), await connectAgent()];
  const changeId = await askToPublish(agent, "app.example.com", { ttl: "1h" });
  const [waiting] = (await person("approvals")).json.items;
  expect(waiting).toMatchObject({ changeId, ttlMs: 3_600_000, actor: { client: "test-agent", token: "default" } });
  expect(waiting.diff).toContain("app.example.com");
  expect(waiting.exposure.opened).toMatchObject([{ entry: "https://app.example.com" }]);
  expect(waiting.risks).not.toEqual([]);

  expect((await person("approve", { changeId })).json).toMatchObject({ applied: true, changeId, diff: waiting.diff });
  expect(instance.read("config.yml")).toContain("app.example.com");
  expect((await agent.call("audit_get", { changeId })).approvedBy.via).toBe("console");
  expect((await person("approve", { changeId })).status).toBe(404);

  const { shown, diff, exposure } = (await person("preview-undo", { changeId })).json;
  expect(exposure.closed).toEqual(waiting.exposure.opened);
  expect(diff).toMatch(/^-hostname: app\.example\.com/m);
  expect(instance.read("config.yml")).toContain("app.example.com");
  expect((await person("undo", { changeId, shown })).json.applied).toBe(true);
  expect(instance.read("config.yml")).toBe(TUNNEL_FILE);
});

test("a rejected change is never applied, and the agent can learn of it", async () => {
  const { instance, pair, connectAgent } = await startConsole();
  const [person, agent] = [await pair(), await connectAgent()];
  const changeId = await askToPublish(agent);
  expect((await person("reject", { changeId })).status).toBe(200);
  expect((await person("approve", { changeId })).json.error.message).toContain("rejected");
  expect((await agent.call("audit_get", { changeId })).error.message).toContain("console");
  expect(instance.read("config.yml")).toBe(TUNNEL_FILE);
});

test("an undo takes its own preview, and an object that has changed since is shown and left alone", async () => {
  const { instance, pair, connectAgent } = await startConsole();
  const [person, agent] = [await pair(), await connectAgent()];
  const other = await agent.call("add_service", { host: "web.test", port: await newBackend() });
  const { changeId } = await agent.call("add_service", { host: "api.test", port: await newBackend() });
  const previewOf = async (id) => (await person("preview-undo", { changeId: id })).json.shown;
  for (const shown of [undefined, await previewOf(other.changeId)]) {
    expect((await person("undo", { changeId, shown })).status).toBe(409);
  }
  const shown = await previewOf(changeId);
  const port = await newBackend();
  await agent.call("update_service", { host: "api.test", port });
  expect((await person("undo", { changeId, shown })).json.error).toMatchObject({
    code: "conflict",
    diff: expect.stringContaining(`:${port}`),
  });
  expect(instance.read("services.yaml")).toContain(`:${port}`);
});

test("a body that names no change is a clear error", async () => {
  const person = await (await startConsole()).pair();
  for (const body of [null, [], {}, { changeId: 7 }]) {
    expect((await person("approve", body)).json.error.message).toContain('"changeId"');
  }
  expect((await person("approve", { changeId: "../tokens/x" })).json.error.code).toBe("not_found");
  expect((await person("constructor", {})).status).toBe(404);
  expect((await person("constructor")).status).toBe(404);
});

test("a secret in a waiting change stays on the server, also one that this process never read", async () => {
  const { instance, pair } = await startConsole({ frp: { config: "frpc.toml" } });
  const secret = "hunter2-basic-auth-password";
  const proxy = `name = "web"\ntype = "http"\nlocalPort = ${await newBackend()}\ncustomDomains = ["web.example.com"]`;
  instance.write(
    "frpc.toml",
    `serverAddr = "frp.example.com"\n\n[[proxies]]\n${proxy}\nhttpUser = "me"\nhttpPassword = "${secret}"\n`,
  );
  const { changeId } = await (await connect(instance)).error("frp_proxy_remove", { name: "web", confirm: true });
  expect(instance.filesContaining(secret)).toContain(`state/approvals/${changeId}.json`);
  const person = await pair();
  const replies = [await person("approvals"), await person("approve", { changeId })];
  replies.push(await person(`change?changeId=${changeId}`), await person("preview-undo", { changeId }));
  for (const { text } of replies) {
    expect(text).toContain("httpPassword");
    expect(text).not.toContain(secret);
  }
});
