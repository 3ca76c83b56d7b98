import { expect, test } from "vitest";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { enrolled, newNetwork, WIKI, YES } from "./network.js";

test("a change is said to cut the caller when it touches the service that leads to their port, and only then", async () => {
  const network = await newNetwork();
  const { ziti, store, agent } = network;
  await enrolled(network, "laptop", { roleAttributes: ["ops", "eu"] });
  for (const name of ["server", "printer"]) store.add("identities", { name });
  const ssh = { name: "ssh", intercept: "ssh.ziti:22", target: "localhost:22", dial: ["#ops"], bind: ["server"] };
  for (const service of [ssh, { ...WIKI, dial: ["printer"] }])
    await agent.call("ziti_service_publish", { ...service, ...YES });
  for (const router of ["east", "west"]) ziti.addRouter(router);
  ziti.host("ssh", "east");

  const over = (SSH_CONNECTION) =>
    connect(newInstance({ ziti: ziti.settings }, { SSH_CONNECTION }), ["--toolsets", "all"]);
  const cuts = async (caller, tool, args) =>
    JSON.stringify(await caller.call(tool, { ...args, dryRun: true })).includes("cut your own connection");
  const caller = await over("127.0.0.1 50000 127.0.0.1 22");
  for (const [tool, args, expected] of [
    ["ziti_service_remove", { service: "ssh" }, true],
    ["ziti_service_publish", { ...ssh, intercept: "shell.ziti:22" }, true],
    ["ziti_service_publish", { ...ssh, dial: ["#admins"] }, true],
    ["ziti_policy_remove", { policy: "ssh-bind" }, true],
    ["ziti_policy_remove", { policy: "ssh-routers" }, true],
    ["ziti_identity_update", { identity: "laptop", removeRoleAttributes: ["ops"] }, true],
    ["ziti_identity_update", { identity: "server", disabled: true }, true],
    ["ziti_identity_delete", { identity: "laptop" }, true],
    ["ziti_identity_reenroll", { identity: "laptop" }, true],
    ["ziti_session_end", { identity: "server" }, true],
    ["ziti_router_remove", { router: "east" }, true],
    ["ziti_router_enroll", { router: "east" }, true],
    ["ziti_router_remove", { router: "west" }, false],
    ["ziti_service_remove", { service: "wiki" }, false],
    ["ziti_service_publish", { ...ssh, dial: ["#ops", "#admins"], roleAttributes: ["shell"] }, false],
    ["ziti_identity_update", { identity: "laptop", removeRoleAttributes: ["eu"] }, false],
    ["ziti_identity_delete", { identity: "printer" }, false],
  ]) {
    expect(await cuts(caller, tool, args), `${tool} ${JSON.stringify(args)}`).toBe(expected);
  }
  const direct = await over("192.0.2.7 50000 192.0.2.1 22");
  expect(await cuts(direct, "ziti_service_remove", { service: "ssh" })).toBe(false);
});
