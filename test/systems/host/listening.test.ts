import { expect, onTestFinished, test } from "vitest";
import { networkOfFiles, tcp, WEB } from "../../exposure/setup.js";
import { FakeProc } from "../../fakes/proc.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { fakeApi, listen } from "../../support/network.js";

function machine(instance) {
  new FakeProc(instance)
    .run("redis-server", ["tcp://203.0.113.7:7777", "tcp://127.0.0.1:7778"])
    .run("nginx", ["tcp://192.168.1.5:80", "tcp://192.168.1.5:80"])
    .run("dnsmasq", ["udp://100.64.0.1:53"])
    .run("sshd", ["tcp://[2001:db8::1]:22"], { hidden: true });
}

test("the host's sockets are listed on request, and by default once the settings have the section", async () => {
  const { instance, agent } = await networkOfFiles({}, () => ({ proxies: [tcp("web", WEB, 6000)] }));
  machine(instance);
  const systems = async (filter) => [
    ...new Set((await agent.call("exposure_map", filter)).items.map((row) => row.system)),
  ];
  expect(await systems({})).toEqual(["frp"]);

  const { items, findings, notes } = await agent.call("exposure_map", { system: "host" });
  expect(items.map(({ audience, entry, program }) => `${audience} ${entry} ${program}`)).toEqual([
    "internet tcp://[2001:db8::1]:22 unknown",
    "internet tcp://203.0.113.7:7777 redis-server",
    "tailnet udp://100.64.0.1:53 dnsmasq",
    "lan tcp://192.168.1.5:80 nginx",
  ]);
  expect(findings.map(({ severity, code }) => `${severity} ${code}`)).toEqual([
    "high open_database",
    "high open_admin",
  ]);
  expect(notes).toEqual([
    expect.stringContaining("Firewalls and routers are not read"),
    expect.stringContaining("root"),
  ]);
  expect((await instance.cli("exposure", "--system", "host", "--port", "53")).stdout).toMatch(
    /100\.64\.0\.1:53 \(dnsmasq\)[^]*Firewalls and routers/,
  );

  instance.configure(`${instance.read("netwright.yaml")}host:\n`);
  expect(await systems({})).toEqual(["frp", "host"]);
  expect(await systems({ system: "frp" })).toEqual(["frp"]);
  expect((await agent.error("exposure_map", { system: "ziti" })).code).toBe("not_configured");
});

test("the owner's rules hold for sockets, and a machine without the tables is unknown", async () => {
  const instance = newInstance({ host: {}, guard: { rules: [{ system: "host", ports: 80, deny: true }] } });
  const agent = await connect(instance);
  expect((await agent.call("exposure_map")).unknown).toEqual([
    { system: "host", reason: expect.stringContaining("only Linux") },
  ]);
  machine(instance);
  expect((await agent.call("exposure_map", { audience: "lan" })).findings).toMatchObject([
    { code: "rule_broken", entry: "tcp://192.168.1.5:80", fix: expect.stringContaining("127.0.0.1") },
  ]);
});

test("watch announces a database that listens on a public address", async () => {
  const requests = [];
  const receiver = await listen(fakeApi(() => ({}), requests));
  onTestFinished(receiver.close);
  const instance = newInstance({ host: {}, watch: "5m", notify: [{ url: receiver.url }] });
  machine(instance);
  await (await connect(instance)).call("server_info");
  await expect
    .poll(() => requests.map(({ json }) => json))
    .toContainEqual(
      expect.objectContaining({ event: "finding", summary: expect.stringContaining("7777 (redis-server)") }),
    );
});
