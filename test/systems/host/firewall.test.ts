// What the verdicts lead to on the map. Whether they are the kernel's is tested in test/real/firewall.test.ts.

import { syncBuiltinESMExports } from "node:module";
import os from "node:os";
import { expect, onTestFinished, test, vi } from "vitest";
import { startDocker } from "../../fakes/docker.js";
import { FakeProc } from "../../fakes/proc.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

const INTERFACES = { lo: ["127.0.0.1/8"], eth0: ["203.0.113.7/24"], docker0: ["172.17.0.1/16"] };

async function machine(settings = {}, interfaces: Record<string, string[]> = INTERFACES) {
  const described = Object.entries(interfaces).map(([name, own]) => [
    name,
    own.map((cidr) => ({ cidr, address: cidr.split("/")[0] })),
  ]);
  const spy = vi.spyOn(os, "networkInterfaces").mockReturnValue(Object.fromEntries(described));
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  // No target is allowed, so the map connects to none.
  const instance = newInstance({ host: { firewall: true }, guard: { allowTargets: [] }, ...settings });
  instance.env.PATH = `${instance.path("bin")}:${instance.env.PATH}`;
  const agent = await connect(instance);
  const prints = (program: string, text: string) => {
    instance.write(`${program}.txt`, text);
    instance.write(`bin/${program}`, `#!/bin/sh\nexec cat "${instance.path(`${program}.txt`)}"\n`, 0o755);
  };
  return {
    instance,
    agent,
    prints,
    proc: new FakeProc(instance),
    iptables: (...tables: string[]) => prints("iptables-save", tables.join("\n")),
    async map() {
      const { items, findings, ...rest } = await agent.call("exposure_map");
      const rows = items.map(({ audience, entry, target, firewall }) => `${audience} ${entry} ${target} ${firewall}`);
      const found = findings.filter(({ code }) => code !== "dead_backend");
      return {
        ...rest,
        items,
        rows,
        findings: found,
        codes: found.map(({ severity, code, entry }) => `${severity} ${code} ${entry}`),
      };
    },
  };
}

const filter = (...rules: string[]) =>
  [
    "*filter",
    ":INPUT DROP [0:0]",
    ":FORWARD DROP [0:0]",
    ":OUTPUT ACCEPT [0:0]",
    ":DOCKER - [0:0]",
    ":DOCKER-USER - [0:0]",
  ]
    .concat(["INPUT", "FORWARD"].map((chain) => `-A ${chain} -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT`))
    .concat(rules, "COMMIT")
    .join("\n");
const nat = (...rules: string[]) =>
  ["*nat", ":PREROUTING ACCEPT [0:0]", ":DOCKER - [0:0]", ...rules, "COMMIT"].join("\n");

test("a port that the firewall drops is no finding, and one that it forwards to loopback is", async () => {
  const { agent, instance, proc, iptables, map } = await machine({
    guard: { allowTargets: [], rules: [{ ports: [5432, 6379], deny: true }] },
  });
  proc.run("postgres", ["tcp://0.0.0.0:5432"]).run("redis-server", ["tcp://127.0.0.1:6379"]);
  iptables(
    filter("-A INPUT -m conntrack --ctstate DNAT -j ACCEPT"),
    nat("-A PREROUTING -p tcp -m tcp --dport 16379 -j DNAT --to-destination 127.0.0.1:6379"),
  );
  const { rows, codes, items, findings } = await map();
  expect(rows).toEqual([
    "internet tcp://0.0.0.0:5432 0.0.0.0:5432 blocked",
    "internet tcp://0.0.0.0:16379 127.0.0.1:6379 open",
  ]);
  expect(items[1].program).toBe("redis-server");
  expect(codes).toEqual(["high open_database tcp://0.0.0.0:16379", "high rule_broken tcp://0.0.0.0:16379"]);
  expect(findings[0].fix).toContain("rule that forwards");
  expect((await instance.cli("exposure")).stdout).toMatch(/5432.*firewall blocked/);
  expect((await agent.call("exposure_trace", { url: "tcp://203.0.113.7:5432" })).broken).toMatchObject({
    hop: "firewall",
  });
  const { hops } = await agent.call("exposure_trace", { url: "tcp://203.0.113.7:16379" });
  expect(hops).toMatchObject([
    { hop: "firewall", status: "ok" },
    { hop: "backend", program: "redis-server" },
  ]);
});

test("who gets in decides a limited row's audience and its finding", async () => {
  const { proc, iptables, map } = await machine({}, { ...INTERFACES, tailscale0: ["100.64.0.1/32"] });
  proc.run(
    "postgres",
    [1, 2, 3, 4, 5].map((port) => `tcp://0.0.0.0:${port}`),
  );
  iptables(
    filter(
      "-A INPUT -s 192.168.0.0/16 -i eth0 -p tcp -m tcp --dport 1 -j ACCEPT",
      "-A INPUT -i tailscale0 -p tcp -m tcp --dport 2 -j ACCEPT",
      '-A INPUT -s 203.0.113.0/24 -i eth0 -p tcp -m tcp --dport 3 -m comment --comment "office\n-A INPUT -j DROP" -j ACCEPT',
      "-A INPUT ! -s 198.51.100.9/32 -i eth0 -p tcp -m tcp --dport 4 -j ACCEPT",
      "-A INPUT -p tcp -m tcp --dport 5 -m set --match-set friends src -j ACCEPT",
    ),
  );
  const { items, codes } = await map();
  expect(
    items.map(
      ({ entry, audience, firewall, firewallDetail }) => `${entry.at(-1)} ${audience} ${firewall}: ${firewallDetail}`,
    ),
  ).toEqual([
    "3 internet limited: It lets in only 203.0.113.0/24 on eth0.",
    "4 internet limited: It lets in most IPv4 addresses on eth0.",
    "5 internet unknown: netwright cannot evaluate -m set in the chain INPUT of ip filter.",
    "2 tailnet limited: It lets in every IPv4 address on tailscale0.",
    "1 lan limited: It lets in only 192.168.0.0/16 on eth0.",
  ]);
  expect(codes).toEqual([
    "high open_database tcp://0.0.0.0:4",
    "high open_database tcp://0.0.0.0:5",
    "medium open_database tcp://0.0.0.0:3",
  ]);
});

test("rules for IPv4 alone leave a socket of both families open over IPv6", async () => {
  const { proc, iptables, map } = await machine({}, { ...INTERFACES, eth0: ["203.0.113.7/24", "2001:db8::7/64"] });
  proc.run("redis-server", ["tcp://[::]:6379"]);
  iptables(filter());
  const { items, codes } = await map();
  expect(items).toMatchObject([{ firewall: "limited", firewallDetail: expect.stringContaining("every IPv6 address") }]);
  expect(codes).toEqual(["high open_database tcp://[::]:6379"]);
});

const published = (...own: string[]) => [
  filter(
    "-A FORWARD -j DOCKER-USER",
    "-A FORWARD -o docker0 -j DOCKER",
    "-A DOCKER -d 172.17.0.2/32 ! -i docker0 -o docker0 -p tcp -m tcp --dport 5432 -j ACCEPT",
    ...own,
  ),
  nat(
    "-A PREROUTING -m addrtype --dst-type LOCAL -j DOCKER",
    "-A DOCKER ! -i docker0 -p tcp -m tcp --dport 15432 -j DNAT --to-destination 172.17.0.2:5432",
  ),
];

test.each([true, false])("a published port passes the rules for input; with host.docker: %s", async (asksDocker) => {
  const { instance, proc, iptables, map } = await machine({
    host: { firewall: true, docker: asksDocker ? "docker.sock" : undefined },
  });
  (await startDocker(instance)).run("db", "postgres", { ports: ["0.0.0.0:15432:5432"] });
  proc.run("docker-proxy", ["tcp://0.0.0.0:15432"]);
  const outcome = async (...rules: string[]) => {
    iptables(...published(...rules));
    const { items, findings } = await map();
    for (const { fix } of findings) expect(fix).toContain("Publish it on 127.0.0.1");
    return [...items.map(({ firewall }) => firewall), ...findings.map(({ code }) => code)].join(" ");
  };
  expect(await outcome()).toBe("open open_database firewall_bypass");
  expect(await outcome("-A INPUT -p tcp -m tcp --dport 15432 -j ACCEPT")).toBe("open open_database");
  expect(await outcome("-A DOCKER-USER -p tcp -m tcp --dport 5432 -j ACCEPT")).toBe("open open_database");
  expect(await outcome("-A DOCKER-USER -p tcp -m conntrack --ctorigdstport 15432 -j DROP")).toBe("blocked");
  expect(await outcome("-A DOCKER-USER ! -s 10.0.0.0/8 -i eth0 -j DROP")).toBe("limited");
});

test("the routes of a proxy have the verdict of its port, on the map and in a trace", async () => {
  const { agent, prints, iptables, map } = await machine({ host: { firewall: true, nginx: true } });
  const site = (port: number) => `server { listen ${port}; server_name app.example.com; root /srv; }`;
  prints("nginx", `# configuration file /etc/nginx/nginx.conf:\nhttp { ${site(80)} ${site(81)} }\n`);
  iptables(filter("-A INPUT -p tcp -m tcp --dport 80 -j ACCEPT"));
  expect((await map()).rows.filter((row) => row.includes("app.example.com"))).toEqual([
    "internet http://app.example.com:80/ files open",
    "internet http://app.example.com:81/ files blocked",
  ]);
  const { broken } = await agent.call("exposure_trace", { url: "http://app.example.com:81/" });
  expect(broken).toMatchObject({ hop: "firewall", fix: expect.stringContaining("Allow port 81") });
});

test("a range of forwarded ports is one row, and a translation that cannot be read has an unknown target", async () => {
  const { iptables, map } = await machine();
  iptables(
    filter("-A FORWARD -p udp -j ACCEPT"),
    nat(
      "-A PREROUTING -p udp -m udp --dport 9000:9100 -j DNAT --to-destination 192.168.1.9",
      "-A PREROUTING -p tcp -m tcp --dport 81 -j DNAT --to-destination 192.168.1.9-192.168.1.12",
    ),
  );
  expect((await map()).rows).toEqual([
    "internet tcp://0.0.0.0:81 unknown unknown",
    "internet udp://0.0.0.0:9000-9100 192.168.1.9:9000-9100 open",
  ]);
});

test("a firewall that cannot be read is unknown, which counts as open", async () => {
  const { instance, agent, proc, prints, iptables, map } = await machine();
  proc.run("postgres", ["tcp://0.0.0.0:5432"]);
  const reason = async () => {
    const { rows, codes, unknown } = await map();
    expect([...rows, ...codes]).toEqual([
      "internet tcp://0.0.0.0:5432 0.0.0.0:5432 unknown",
      "high open_database tcp://0.0.0.0:5432",
    ]);
    return unknown[0].reason;
  };
  expect(await reason()).toContain("neither nft nor iptables-save");
  iptables(filter(Array(20_001).fill("-A INPUT -j DROP").join("\n")));
  expect(await reason()).toContain("20,000 rules");
  iptables(filter("-A INPUT -j DOCKER", "-A DOCKER -j DOCKER"));
  expect(await reason()).toContain("too long");
  iptables(filter());
  prints("nft", "table inet filter {");
  expect(await reason()).toContain("JSON");
  instance.write("bin/nft", '#!/bin/sh\necho "Operation not permitted (you must be root)" >&2; exit 1\n');
  expect(await reason()).toMatch(/not permitted.*\[sudo, -n\]/);
  expect((await instance.cli("doctor")).stdout).toMatch(/host firewall.*not permitted/);
  expect((await agent.call("exposure_trace", { url: "tcp://203.0.113.7:5432" })).hops[0]).toMatchObject({
    hop: "firewall",
    status: "unknown",
  });
});

test("the command goes before each program, and nothing is run until the owner turns it on", async () => {
  const { instance, proc, iptables, map } = await machine({ host: {} });
  proc.run("postgres", ["tcp://0.0.0.0:5432"]);
  iptables(filter());
  const sudo = `#!/bin/sh
    echo "$*" >> "${instance.path("asked")}"
    shift; command -v "$1" > /dev/null && exec "$@"
    echo "sudo: a password is required" >&2; exit 1`;
  instance.write("bin/sudo", sudo, 0o755);
  expect((await map()).items[0].firewall).toBeUndefined();
  instance.configure({ host: { firewall: { command: ["sudo", "-n"] } } });
  const { items, notes } = await map();
  expect(items[0].firewall).toBe("blocked");
  expect(notes.join()).toContain("nft was not found");
  expect(instance.read("asked").trim().split("\n").toSorted()).toEqual([
    "-n ip6tables-save",
    "-n iptables-save",
    "-n nft -j list ruleset",
  ]);
});
