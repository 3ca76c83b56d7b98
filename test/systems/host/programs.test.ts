import { endianness } from "node:os";
import { expect, test } from "vitest";
import { parseSocketTable } from "../../../src/host/socket-table.js";
import { identifyTargets } from "../../../src/systems/host/targets.js";
import { DB, networkOfFiles, tcp } from "../../exposure/setup.js";
import { FakeProc } from "../../fakes/proc.js";
import { newInstance } from "../../support/instance.js";

test.skipIf(endianness() !== "LE")("only the sockets that listen are read from the kernel's tables", () => {
  const rest = "00000000:00000000 00:00000000 00000000  1000        0";
  const any6 = `${"0".repeat(32)}:0000`;
  const table = `  sl  local_address rem_address   st tx_queue rx_queue tr tm->when retrnsmt   uid  timeout inode
   0: 0100007F:1E61 00000000:0000 0A ${rest} 11 1 0000000000000000 100 0 0 10 0
   1: 0100007F:1E61 0100007F:D2F0 01 ${rest} 12 1 0000000000000000 20 4 30 10 -1
   2: 00000000000000000000000001000000:0050 ${any6} 0A ${rest} 13 1
   3: 0000000000000000FFFF00000501A8C0:0051 ${any6} 0A ${rest} 14 1
10004: 00000000:0035 00000000:0000 07 ${rest} 15 2
10005: 0501A8C0:A001 08080808:0035 01 ${rest} 16 2`;
  const read = (protocol) => parseSocketTable(table, protocol).map(({ host, port, inode }) => [host, port, inode]);
  expect(read("tcp")).toEqual([
    ["127.0.0.1", 7777, "11"],
    ["::1", 80, "13"],
    ["192.168.1.5", 81, "14"],
  ]);
  expect(read("udp")).toEqual([["0.0.0.0", 53, "15"]]);
});

test("a target's program is the one that a connection would reach", async () => {
  const instance = newInstance();
  const proc = new FakeProc(instance);
  const activated = proc.socket("tcp://[::]:6");
  proc
    .run("systemd", [activated, "tcp://0.0.0.0:7"])
    .run("caddy", ["tcp://0.0.0.0:1"])
    .run("redis-server", ["tcp://127.0.0.1:1", "unix:/run/cache.sock"], { exe: "redis-check-rdb" })
    .run("node", ["tcp://127.0.0.1:2"], { comm: "app -p hunter22" })
    .run("postgres", ["tcp://[::1]:2"])
    .run("mongod", ["tcp://0.0.0.0:3"], { hidden: true })
    .run("dnsmasq", ["udp://0.0.0.0:4"])
    .run("java", ["tcp://[::]:5"], {
      args: ["-m", "org.elasticsearch.server/org.elasticsearch.bootstrap.Elasticsearch"],
    })
    .run("sshd", [activated])
    .run("clickhouse-server", ["tcp://127.0.0.1:8"]);
  const at = (host, port) => ({ entry: "tcp://a:1", target: "", endpoint: { host, port } });
  const cases = [
    [at("127.0.0.1", 1), "redis-server", "the Redis database"],
    [at("127.0.0.2", 1), "caddy"],
    [at("::1", 1)],
    [at("nas.example", 1)],
    [at("127.0.0.1", 2), "node"],
    [at("localhost", 2), "node or postgres", "the PostgreSQL database"],
    [at("localhost", 3), "unknown"],
    [at("localhost", 4)],
    [{ entry: "udp://a:1", target: "127.0.0.1:4" }, "dnsmasq"],
    [at("127.0.0.1", 5), "java", "the Elasticsearch database"],
    [at("localhost", 6), "sshd", "SSH"],
    [at("localhost", 7), "systemd"],
    [at("0.0.0.0", 8), "clickhouse-server", "the ClickHouse database"],
    [{ entry: "https://a", target: "unix:/var/run/cache.sock" }, "redis-server", "the Redis database"],
  ];
  const context = { instance: { env: instance.env } };
  const rows = await identifyTargets(
    context,
    cases.map(([row]) => row),
    [],
  );
  expect(rows.map(({ program, sensitive }) => [program, sensitive?.what])).toEqual(cases.map(([, a, b]) => [a, b]));
});

test("Redis on an unusual port is a finding and a plan's risk, and its command line is never shown", async () => {
  const { instance, agent, plan } = await networkOfFiles({}, () => ({ proxies: [tcp("cache", DB, 6000)] }));
  new FakeProc(instance)
    .run("redis-server", [`tcp://127.0.0.1:${DB}`], { args: ["--requirepass", "plain-words"] })
    .run("sshd", ["tcp://0.0.0.0:2200"], { hidden: true });
  const { items, findings } = await agent.call("exposure_map");
  expect(items).toMatchObject([{ target: `127.0.0.1:${DB}`, program: "redis-server" }]);
  expect(findings[0]).toMatchObject({ severity: "high", code: "open_database" });
  expect((await instance.cli("exposure")).stdout).toContain(`127.0.0.1:${DB} (redis-server)`);

  const second = await plan("frp_proxy_add", tcp("second", DB, 6001));
  expect(second.risks).toContain(`The target 127.0.0.1:${DB} (redis-server) looks like the Redis database.`);
  expect(second.exposure.opened).toMatchObject([{ program: "redis-server" }]);
  const hidden = await plan("frp_proxy_add", tcp("third", 2200, 6002));
  expect(hidden.exposure.opened).toMatchObject([{ program: "unknown" }]);
  expect(hidden.warnings.join()).toContain("Which program listens on 127.0.0.1:2200 is unknown");
  expect(agent.seen).not.toContain("plain-words");
});
