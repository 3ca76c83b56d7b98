import { expect, test } from "vitest";
import { newBackend, startConsole } from "./support.js";

test("a person extends and keeps a lease, and a token can only read it", async () => {
  const { pair, connectAgent, withToken } = await startConsole();
  const [person, agent] = [await pair(), await connectAgent()];
  const { changeId, expiresAt } = await agent.call("add_service", {
    host: "a.test",
    port: await newBackend(),
    ttl: "1h",
  });
  expect((await withToken()("leases")).json.items).toMatchObject([{ changeId, expiresAt }]);
  expect((await withToken()("keep-lease", { changeId })).status).toBe(403);
  expect((await person("extend-lease", { changeId, ttl: "soon" })).status).toBe(400);
  expect((await person("extend-lease", { changeId, ttl: "2d" })).json.applied).toBe(true);
  expect((await person("leases")).json.items[0].expiresAt > expiresAt).toBe(true);
  expect((await person("keep-lease", { changeId })).json.applied).toBe(true);
  expect((await person("leases")).json.total).toBe(0);
});
