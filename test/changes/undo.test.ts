import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const [port, other, shop, api, nas] = await Promise.all(Array.from({ length: 5 }, heldPort));

const SERVICES = `# mine
services:
  # the shop
  - host: shop.test
    timeout: 5s
    paths:
      - { path: /, target: ${shop} } # front
      # 接口
      - path: /api
        target: "localhost:${api}"
  - host: nas.test
    paths: [{ path: /, target: "http://localhost:${nas}" }]
`;

async function start() {
  const instance = newInstance();
  instance.write("services.yaml", SERVICES);
  return { instance, agent: await connect(instance) };
}

const hosts = async (agent) => (await agent.call("list_services")).items.map(({ host }) => host);

describe("undo", () => {
  test.each([
    ["add_service", { host: "new.test", port }],
    ["add_service", { host: "shop.test", path: "/v2", port }],
    ["update_service", { host: "shop.test", path: "/api", timeout: "9s" }],
    ["remove_service", { host: "shop.test", path: "/api" }],
    ["remove_service", { host: "shop.test" }],
  ])("of %s (%#) gives back the same bytes, from another process", async (tool, args) => {
    const { instance, agent } = await start();
    const { changeId } = await agent.call(tool, args);
    expect(instance.read("services.yaml")).not.toBe(SERVICES);
    expect((await instance.cli("undo", changeId)).code).toBe(0);
    expect(instance.read("services.yaml")).toBe(SERVICES);
  });

  test("leaves later changes to other objects alone, is harmless to repeat, and can itself be undone", async () => {
    const { agent } = await start();
    const { changeId } = await agent.call("add_service", { host: "a.test", port });
    await agent.call("add_service", { host: "a.test", path: "/other", port: other });
    const undo = await agent.call("change_undo", { changeId });
    const paths = async () =>
      (await agent.call("list_services", { host: "a.test" })).items[0].paths.map(({ path }) => path);
    expect(await paths()).toEqual(["/other"]);
    expect(await agent.call("audit_get", { changeId })).toMatchObject({ undoable: false, undoneBy: undo.changeId });
    expect((await agent.call("change_undo", { changeId })).applied).toBe(false);
    await agent.call("change_undo", { changeId: undo.changeId });
    expect(await paths()).toEqual(["/", "/other"]);
  });

  test("refuses, with the difference, when the object has changed since", async () => {
    const { instance, agent } = await start();
    const { changeId } = await agent.call("add_service", { host: "a.test", port });
    const edited = instance.read("services.yaml").replace(String(port), String(other));
    instance.write("services.yaml", edited);
    const error = await agent.error("change_undo", { changeId });
    expect(error).toMatchObject({
      code: "conflict",
      diff: expect.stringContaining(`+target: http://localhost:${other}`),
    });
    expect(instance.read("services.yaml")).toBe(edited);
  });

  test("is no way round a limit on toolsets", async () => {
    const { instance, agent } = await start();
    const { changeId } = await agent.call("add_service", { host: "a.test", port });
    const limited = await connect(instance, ["--toolsets", "core"]);
    expect((await limited.error("change_undo", { changeId })).code).toBe("denied");
  });
});

describe("a dry run", () => {
  test("shows the diff that the write then has, and touches nothing", async () => {
    const { instance, agent } = await start();
    const args = { host: "nas.test", port: other };
    const preview = await agent.call("update_service", { ...args, dryRun: true });
    expect(preview).toMatchObject({
      applied: false,
      diff: expect.stringContaining(`-target: http://localhost:${nas}`),
    });
    expect(instance.read("services.yaml")).toBe(SERVICES);
    expect(existsSync(instance.path("state/audit.jsonl"))).toBe(false);
    expect((await agent.call("update_service", args)).diff).toBe(preview.diff);
    expect(await agent.call("update_service", args)).toMatchObject({ applied: false, diff: "" });
  });
});

describe("a batch", () => {
  test("builds on its own earlier writes, and is undone as one", async () => {
    const { instance, agent } = await start();
    const { changeId, diff } = await agent.call("change_batch", {
      changes: [
        { tool: "add_service", args: { host: "a.test", port } },
        { tool: "update_service", args: { host: "a.test", port: other } },
        { tool: "remove_service", args: { host: "nas.test" } },
      ],
    });
    expect(diff).toContain(`+target: http://localhost:${other}`);
    expect(await hosts(agent)).toEqual(["shop.test", "a.test"]);
    await agent.call("change_undo", { changeId });
    expect(instance.read("services.yaml")).toBe(SERVICES);
  });

  test.each([
    [{ tool: "add_service", args: { host: "google.com", port } }, "denied"],
    [{ tool: "add_service", args: { host: "b.test", port, dryRun: true } }, "invalid_input"],
    [{ tool: "list_services" }, "invalid_input"],
    [{ tool: "change_batch", args: { changes: [] } }, "invalid_input"],
    [{ tool: "remove_service", args: { host: "nas.test" } }, "denied"],
  ])("with a bad second write (%#) changes nothing", async (second, code) => {
    const { instance, agent } = await start();
    instance.configure({ guard: { denyTools: ["remove_*"] } });
    const changes = [{ tool: "add_service", args: { host: "a.test", port } }, second];
    expect(await agent.error("change_batch", { changes })).toMatchObject({
      code,
      message: expect.stringContaining("changes[1]"),
    });
    expect(instance.read("services.yaml")).toBe(SERVICES);
  });
});
