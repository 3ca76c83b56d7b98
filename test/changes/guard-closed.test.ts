import { existsSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { tcpProxy, withFiles } from "../tools/frp/setup.js";

const port = await heldPort();
const route = { host: "api.test", port };
const FRPC = 'serverAddr = "127.0.0.1"\n';
const frp = { config: "frpc.toml" };

const guardChanges = (instance) => instance.journal().filter(({ tool }) => tool === "guard_change");

test("a guard that vanishes refuses writes and still holds reads, in a later process too, until one is set", async () => {
  const instance = newInstance({ guard: { readOnly: true, denyTools: ["list_services"] } });
  await (await connect(instance)).toolNames();
  const refused = { code: "denied", message: expect.stringContaining('"guard: {}"') };
  instance.configure("");
  const agent = await connect(instance);
  for (const settings of ["", "name: edge\nguard:\n", "# guard:\n#   readOnly: true\n"]) {
    instance.configure(settings);
    expect(await agent.error("add_service", route)).toMatchObject(refused);
    expect((await agent.error("list_services")).code).toBe("denied");
  }
  instance.configure("frp:\n  config: frpc.toml\n  guard:\n    readOnly: true\n");
  expect((await agent.error("add_service", route)).message).toContain(
    'netwright.yaml:3: "guard" is indented under frp',
  );
  instance.configure("");
  expect((await agent.call("server_info")).warnings).toEqual([refused.message]);
  expect((await agent.call("doctor")).items).toContainEqual(
    expect.objectContaining({ status: "fail", detail: refused.message }),
  );

  instance.configure({ guard: {} });
  expect((await agent.call("add_service", route)).applied).toBe(true);
  expect(guardChanges(instance).map(({ summary }) => summary)).toEqual([
    expect.stringContaining("The guard is missing"),
    "The guard was loosened: readOnly is off; denyTools loses list_services",
  ]);
});

test("an instance that never had a guard needs none, and its first one is journalled once", async () => {
  const instance = newInstance("guard:\n");
  const agent = await connect(instance);
  await agent.call("list_services");
  expect(existsSync(instance.path("state", "guard"))).toBe(false);
  await agent.call("add_service", route);
  instance.configure({ guard: { approval: "human" } });
  await Promise.all([agent.call("server_info"), instance.cli("audit", "list"), instance.cli("approve")]);
  const [set, ...more] = guardChanges(instance);
  expect([set.summary, set.diff, more]).toEqual(["The guard was set", "=== change guard\n+approval: human", []]);
  expect((await agent.error("change_undo", { changeId: set.changeId })).message).toContain("only the owner");
});

test("no write runs while any section is invalid, and the error gives the line", async () => {
  const instance = newInstance();
  const agent = await connect(instance);
  const broken = [
    ["frp:\n  config: frpc.toml\n  guard:\n    readOnly: true\n", /netwright.yaml:3: "guard" is indented under frp/],
    ["tunnels:\n  guard:\n    readOnly: true\n", /netwright.yaml:2: "guard" is indented under tunnels/],
    ["tunnels:\n  home:\n    provider: cloudflared\n    confg: a.yml\n", /netwright.yaml:4: .*confg/],
    ["name: a\nfleet: {host: []}\n", /netwright.yaml:2: in fleet/],
    ["name: a\nwatch: often\n", /netwright.yaml:2: in watch/],
    ["notify:\n  - url: ftp://a\n", /netwright.yaml:2: in notify/],
    ["serve:\n  zzzz: 1\n", /netwright.yaml:2: .*"zzzz"; the known ones are .*port/],
    ["vault:\n  adress: x\n", /netwright.yaml:2: in vault/],
  ];
  for (const [settings, message] of broken) {
    instance.configure(settings);
    expect(await agent.error("add_service", route)).toMatchObject({
      code: "invalid_input",
      message: expect.stringMatching(message),
    });
    expect((await agent.call("server_info")).warnings).toEqual([expect.stringMatching(message)]);
  }
  expect((await agent.call("list_services")).total).toBe(0);
});

test("with the guard gone a lease still ends, and an approval waits", async () => {
  const { instance, agent } = await withFiles(
    { "frpc.toml": FRPC + tcpProxy("a", port, 6000) },
    { guard: { approval: "human" } },
  );
  await agent.call("add_service", { ...route, ttl: "1h" });
  const { changeId } = await agent.error("frp_proxy_remove", { name: "a", confirm: true });
  instance.configure({ frp });
  expect(await instance.cli("approve", changeId)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("guard: {}"),
  });
  instance.clock.advance(3_600_000);
  await expect.poll(async () => (await agent.call("list_services")).total, { timeout: 30_000 }).toBe(0);
  instance.configure({ frp, guard: { approval: "human" } });
  expect((await instance.cli("approve", changeId)).code).toBe(0);
});

test("a tool pattern that matches nothing is named, with the nearest tool", async () => {
  const settings =
    "guard:\n  denyTools:\n    - frp_add_proxy\n    - tailscale_*_delete\n    - add_servce\n  allowTools: ['*', 'zitti_*']\n";
  const instance = newInstance(settings);
  expect((await (await connect(instance)).call("server_info")).warnings).toEqual([
    'netwright.yaml:3: "frp_add_proxy" in guard.denyTools matches no tool; did you mean "frp_proxy_add"?',
    expect.stringMatching(/:5: .* "add_service"/),
    expect.stringMatching(/:6: "zitti_\*" in guard.allowTools .* "ziti_/),
  ]);
  expect(await instance.cli("doctor")).toMatchObject({ code: 1, stdout: expect.stringContaining("frp_proxy_add") });
});

test("an undo is held to a guard that was tightened, before the change or after it", async () => {
  const socks = '\n[[proxies]]\nname = "socks"\ntype = "tcp"\nremotePort = 6001\n[proxies.plugin]\ntype = "socks5"\n';
  const guard = { allowFeatures: ["frp.socks5"], allowTargets: ["192.0.2.0/24"] };
  const files = { "frpc.toml": FRPC + socks + tcpProxy("nas", 22, 6002, 'localIP = "192.0.2.9"\n') };
  const { instance, agent } = await withFiles(files, { guard });
  const undo = ({ changeId }) => agent.attempt("change_undo", { changeId, confirm: true });
  await agent.call("add_service", route);
  const removals = [
    await agent.call("frp_proxy_remove", { name: "socks", confirm: true }),
    await agent.call("remove_service", { host: route.host }),
  ];
  instance.configure({ frp, guard: { allowHosts: ["*.localhost"] } });
  removals.push(await agent.call("frp_proxy_remove", { name: "nas", confirm: true }));
  for (const [index, setting] of ["allowFeatures", "allowHosts", "allowTargets"].entries()) {
    expect((await undo(removals[index])).error).toMatchObject({
      code: "denied",
      hint: expect.stringContaining(setting),
    });
  }
  instance.configure({ frp, guard });
  for (const removal of removals) expect((await undo(removal)).applied).toBe(true);
});
