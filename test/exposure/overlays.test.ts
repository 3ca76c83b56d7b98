import { expect, test } from "vitest";
import { parse } from "yaml";
import { newNetwork, WIKI, YES } from "../systems/ziti/network.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

test("a policy's rules and a device's routes are rows of the diff, and are held to the rules", async () => {
  const { instance, agent, write, undo } = await openTailnet();
  instance.configure({ guard: { rules: [{ ports: [3306], deny: true }] } });
  const grant = (ip: string) => ({
    edits: [{ op: "add", section: "grants", value: { src: ["group:eng"], dst: ["tag:db"], ip: [ip] } }],
  });
  const added = await write("tailscale_acl_edit", grant("tcp:5432"));
  const row = { system: "tailscale", audience: "tailnet", entry: "group:eng", target: "tag:db (tcp:5432)" };
  expect(added.exposure).toMatchObject({ opened: [row], closed: [], changed: [] });
  expect((await undo(added)).exposure).toMatchObject({ opened: [], closed: [row], changed: [] });
  expect((await agent.error("tailscale_acl_edit", { ...grant("tcp:3000-4000"), confirm: true })).code).toBe("denied");
  const routed = await write("tailscale_device_routes_set", { deviceId: "db", routes: ["192.168.1.0/24"] });
  expect(routed.exposure.opened).toMatchObject([{ target: "192.168.1.0/24" }]);
});

test("a Ziti service is one row, whichever of its objects a change writes", async () => {
  const { instance, agent } = await newNetwork();
  instance.configure({ ...parse(instance.read("netwright.yaml")), guard: { rules: [{ ports: [5432], deny: true }] } });
  const wiki = { ...WIKI, dial: ["#staff"], bind: ["#servers"], ...YES };
  const { exposure } = await agent.call("ziti_service_publish", wiki);
  expect(exposure.opened).toMatchObject([{ audience: "overlay", protection: "Ziti identity: #staff" }]);
  const widened = await agent.call("ziti_policy_set", {
    name: "wiki-dial",
    type: "dial",
    identityRoles: ["#all"],
    ...YES,
  });
  expect(widened.exposure.changed).toMatchObject([{ protection: "Ziti identity: #all" }]);
  expect((await agent.error("ziti_service_publish", { ...wiki, target: "localhost:5432" })).code).toBe("denied");
});
