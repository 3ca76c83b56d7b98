import { expect, onTestFinished, test } from "vitest";
import { parse } from "yaml";
import { connect } from "./support/agent.js";
import { editedBuild } from "./support/edited-build.js";

// A copy of netwright that differs by the folder test/toy-system and its line in the registry.
const ToyInstance = editedBuild({
  "src/tools/domains.ts": (source) =>
    `import { toySystem } from "../../test/toy-system/system.js";\n${source.replace("  hostSystem,\n", "  toySystem,\n$&")}`,
});

async function setUp(guard = {}, flags = ["--toolsets", "all"]) {
  const instance = new ToyInstance({ toy: { file: "doors.json" }, guard });
  onTestFinished(() => instance.remove());
  instance.write("doors.json", "{}");
  return { instance, agent: await connect(instance, flags), doors: () => JSON.parse(instance.read("doors.json")) };
}

const PORTS = { publicPort: 7001, localPort: 3001 };
const SHOP = { name: "shop", ...PORTS };
const ROW = { audience: "internet", entry: "tcp://toy.example.com:7001", target: "localhost:3001" };

test("its objects get a preview, a confirmation, the map, the search and undo", async () => {
  const { agent, doors } = await setUp();
  const preview = await agent.call("toy_door_set", { ...SHOP, dryRun: true });
  expect(preview).toMatchObject({ diff: expect.stringContaining("7001"), exposure: { opened: [ROW] } });
  expect((await agent.error("toy_door_set", SHOP)).code).toBe("confirmation_required");
  expect(doors()).toEqual({});

  const { changeId } = await agent.call("toy_door_set", { ...SHOP, confirm: true });
  expect(doors()).toEqual({ shop: PORTS });
  expect((await agent.call("exposure_map", { system: "toy" })).items).toMatchObject([{ ...ROW, changeId }]);
  expect((await agent.call("network_search", { text: "3001" })).items).toMatchObject([{ system: "toy" }]);

  await agent.call("change_undo", { changeId, confirm: true });
  expect(doors()).toEqual({});
});

test("the owner's rules hold for it, and a lease ends with no client connected", async () => {
  const { agent, doors } = await setUp({ rules: [{ system: "toy", maxTtl: "1h" }] });
  expect((await agent.error("toy_door_set", { ...SHOP, confirm: true })).code).toBe("denied");
  expect(await agent.call("toy_door_set", { ...SHOP, ttl: "1s", confirm: true })).toMatchObject({ applied: true });
  await agent.client.close();
  await expect.poll(doors).toEqual({});
});

test("its section is exported and applied", async () => {
  const { instance, agent, doors } = await setUp();
  instance.write("doors.json", JSON.stringify({ shop: PORTS }));
  const { text } = await agent.call("config_export", { system: "toy" });
  expect(parse(text).toy).toEqual({ doors: [SHOP] });

  instance.write("doors.json", JSON.stringify({ old: { publicPort: 7002, localPort: 3002 } }));
  await agent.call("config_apply", { text, prune: true, confirm: true });
  expect(doors()).toEqual({ shop: PORTS });
});

test("it is a toolset, its search words find its tools, and its settings are checked", async () => {
  const { instance, agent } = await setUp({}, ["--toolsets", "core,toy", "--profile", "compact"]);
  expect((await agent.call("tool_search", { query: "delete a hatch" })).items[0].name).toBe("toy_door_remove");
  instance.configure({ toy: { flie: "doors.json" } });
  expect((await agent.call("server_info")).warnings).toContainEqual(expect.stringContaining("flie"));
});
