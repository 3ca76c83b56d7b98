import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { enrolled, newNetwork, WIKI, YES } from "../systems/ziti/network.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

const [port, other] = [await heldPort(), await heldPort()];
const SERVICES = `services:\n  # the shop\n  - host: shop.test\n    paths: [{ path: /, target: ${port} }]\n`;
const HOUR = 3_600_000;

async function start() {
  const instance = newInstance();
  instance.write("services.yaml", SERVICES);
  const agent = await connect(instance);
  const hosts = async () => (await agent.call("list_services")).items.map(({ host }) => host);
  return { instance, agent, hosts };
}

test("everything since a time is undone as one change, and a second call finds nothing", async () => {
  const { instance, agent } = await start();
  const first = await agent.call("add_service", { host: "a.test", port });
  await agent.call("update_service", { host: "a.test", port: other });
  await agent.call("add_service", { host: "b.test", port, ttl: "1h" });
  const last = await agent.call("remove_service", { host: "shop.test" });
  const preview = await agent.call("change_undo", { since: "1h", dryRun: true });
  expect(preview.undone.map(({ changeId }) => changeId)).toMatchObject({ 0: last.changeId, 3: first.changeId });
  const { changeId } = await agent.call("change_undo", { since: "1h", ...YES });
  expect(instance.read("services.yaml")).toBe(SERVICES);
  expect((await agent.call("lease_list")).total).toBe(0);
  expect(await agent.call("audit_get", { changeId: last.changeId })).toMatchObject({ undoneBy: changeId });
  expect(await agent.call("change_undo", { since: "1h", ...YES })).toMatchObject({ applied: false, left: [] });
  expect((await agent.error("change_undo", {})).message).toMatch(/"changeId" or "since"/);
});

test("what someone else has changed is listed and left, and does not stop the rest", async () => {
  const { instance, agent, hosts } = await start();
  await agent.call("add_service", { host: "a.test", port });
  const edited = await agent.call("add_service", { host: "b.test", port: other });
  instance.write("services.yaml", instance.read("services.yaml").replace(`:${other}`, ":9"));
  const { code, stdout } = await instance.cli("undo", "--since", "1h", "--yes");
  expect(code).toBe(0);
  expect(stdout).toContain(`Change ${edited.changeId} cannot be undone, because route b.test has changed since.`);
  expect(await hosts()).toEqual(["shop.test", "b.test"]);
});

test("an earlier lease comes back with its object, and what a lease has closed stays closed", async () => {
  const { instance, agent, hosts } = await start();
  const lease = await agent.call("add_service", { host: "long.test", port, ttl: "9h" });
  await agent.call("add_service", { host: "short.test", port, ttl: "3h" });
  instance.clock.advance(2 * HOUR);
  await agent.call("update_service", { host: "long.test", port: other });
  await agent.call("update_service", { host: "short.test", port: other });
  await agent.call("remove_service", { host: "long.test" });
  instance.clock.advance(1.5 * HOUR);
  await expect.poll(async () => (await agent.call("lease_list")).total).toBe(0);
  const { left } = await agent.call("change_undo", { since: "2h", ...YES });
  expect(left.map(({ reason }) => reason)).toEqual([expect.stringContaining("stays closed")]);
  expect(await hosts()).toEqual(["shop.test", "long.test"]);
  expect((await agent.call("lease_list")).items).toMatchObject([{ changeId: lease.changeId }]);
  instance.clock.advance(6 * HOUR);
  await expect.poll(hosts).toEqual(["shop.test"]);
});

test("edits and replacements of one policy are undone together", async () => {
  const { agent, write } = await openTailnet();
  const text = async () => (await agent.call("tailscale_acl_get")).policy;
  const host = (name: string) => ({ edits: [{ op: "add", section: "hosts", name, value: "10.0.0.7" }] });
  const before = await text();
  expect(before).toContain("{");
  await write("tailscale_acl_edit", host("one"));
  await write("tailscale_acl_set", { policy: `// mine\n${await text()}` });
  await write("tailscale_acl_edit", host("two"));
  expect(await write("change_undo", { since: "1h" })).toMatchObject({ applied: true, left: [] });
  expect(await text()).toBe(before);
});

test("a batch with a final step has its other writes undone", async () => {
  const network = await newNetwork();
  const { agent } = network;
  await enrolled(network, "laptop");
  const changes = [
    { tool: "ziti_service_publish", args: WIKI },
    { tool: "ziti_identity_delete", args: { identity: "laptop" } },
  ];
  const { changeId } = await agent.call("change_batch", { changes, ...YES });
  expect((await agent.call("audit_get", { changeId })).undoable).toBe(true);
  const { warnings } = await agent.call("change_undo", { changeId, ...YES });
  expect(warnings.join()).toMatch(/Ziti identity "laptop" stays/);
  expect((await agent.call("ziti_service_list")).total).toBe(0);
});
