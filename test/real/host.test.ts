import { spawn } from "node:child_process";
import { utimesSync } from "node:fs";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { stringify } from "yaml";
import { connect } from "../support/agent.js";
import { BIN, TestInstance } from "../support/instance.js";
import { CADDYFILE, HOSTS, NGINX_SITES, nginxConfig, PORTS } from "./host-sites.js";
import { BACKENDS, compareWithProxy } from "./seeded-requests.js";
import { caddyPackage } from "./support/caddy.js";
import { requireNamespaces, startNamespace } from "./support/namespace.js";
import { debianPackage } from "./support/packages.js";
import { expectedServer } from "./support/servers.js";

const redis = await expectedServer("Redis", async () => {
  await requireNamespaces();
  return debianPackage("redis-server", "7.0.15");
});
const postgres = await expectedServer("PostgreSQL", () => debianPackage("postgresql-15", "15.18"));
const nginx = await expectedServer("nginx", () => debianPackage("nginx", "1.22.1"));
const caddy = await expectedServer("Caddy", caddyPackage);

/** PostgreSQL refuses to run as root, which everyone is in the namespace. */
const AS_USER = ["--user", "--map-user=1000", "--map-group=1000"];

describe.skipIf(!redis || !postgres || !nginx || !caddy)("a machine with real servers", () => {
  let instance: TestInstance;
  let namespace;
  let agent;

  function tunnelTo(port: number, hosts: string[]) {
    const rules = [...new Set(hosts)].map((hostname) => ({ hostname, service: `http://localhost:${port}` }));
    instance.write("config.yml", stringify({ tunnel: "home", ingress: [...rules, { service: "http_status:404" }] }));
  }

  beforeAll(async () => {
    instance = new TestInstance(undefined, { ...nginx.env, NETWRIGHT_PROC: "/proc" });
    const { dir } = instance;
    const command = [nginx.bin("nginx"), "-e", "stderr"];
    instance.configure({
      tunnels: { home: { provider: "cloudflared", config: "config.yml", binary: "./no-cloudflared" } },
      host: { nginx: { command, config: "nginx.conf" }, caddy: { admin: `127.0.0.1:${PORTS.admin}` } },
    });
    instance.write("nginx.conf", nginxConfig(dir));
    instance.write("sites/all.conf", NGINX_SITES);
    instance.write("users", "staff:{PLAIN}plain-words\n");
    instance.write("Caddyfile", CADDYFILE);
    tunnelTo(PORTS.nginx, []);

    namespace = await startNamespace(dir);
    instance.beforeRemoval(namespace.stop);
    await namespace.run("ip", ["address", "add", "203.0.113.7/32", "dev", "lo"]);
    await namespace.start(process.execPath, ["-e", BACKENDS, "127.0.0.1"], { ready: /up/ });
    const redisArgs = ["--port", `${PORTS.redis}`, "--bind", "127.0.0.1", "--save", "", "--requirepass", "plain-words"];
    await namespace.start(redis.bin("redis-server"), redisArgs, { env: redis.env, cwd: dir, ready: /Ready to accept/ });
    const [bin, data] = [join(postgres.root, "usr/lib/postgresql/15/bin"), instance.path("pg")];
    const users = { ...postgres.env, LC_ALL: "C" };
    await namespace.run("unshare", [...AS_USER, join(bin, "initdb"), "--no-sync", "-U", "owner", "-D", data], users);
    const pgArgs = ["-D", data, "-p", `${PORTS.postgres}`, "-h", "127.0.0.1,203.0.113.7", "-k", dir];
    await namespace.start("unshare", [...AS_USER, join(bin, "postgres"), ...pgArgs], {
      env: users,
      ready: /ready to accept/,
    });
    const nginxArgs = [...command.slice(1), "-c", instance.path("nginx.conf"), "-g", "error_log stderr notice;"];
    await namespace.start(command[0], nginxArgs, { env: nginx.env, ready: /start worker process \d/ });
    const env = { ...caddy.env, HOME: dir, XDG_CONFIG_HOME: dir, XDG_DATA_HOME: dir };
    await namespace.start(caddy.bin("caddy"), ["run"], { cwd: dir, env, ready: /serving initial configuration/ });

    instance.start = (args) =>
      spawn("nsenter", [...namespace.enter, process.execPath, BIN, ...args], { env: instance.env });
    agent = await connect(instance);
  });
  afterAll(() => instance?.remove());

  test.each([
    ["nginx", "https://data.test/cache", "redis-server", "Redis"],
    ["caddy", "https://data.test", "postgres", "PostgreSQL"],
  ])(
    "a tunnel route through %s to a database's unusual port is a high finding",
    async (proxy, entry, program, what) => {
      tunnelTo(PORTS[proxy], []);
      const route = {
        tunnel: "home",
        hostname: "data.test",
        service: `http://localhost:${PORTS[proxy]}`,
        dryRun: true,
      };
      expect((await agent.call("tunnel_route_add", route)).risks.join()).toContain(
        `(${program}) looks like the ${what}`,
      );
      tunnelTo(PORTS[proxy], ["data.test"]);
      const { items, findings, unknown } = await agent.call("exposure_map", { system: "tunnel" });
      expect(unknown).toEqual([]);
      expect(items).toMatchObject([{ entry, program, protection: "none" }]);
      expect(findings[0]).toMatchObject({ severity: "high", code: "open_database", entry });
      expect(agent.seen).not.toContain("plain-words");
    },
  );

  test("only the socket that listens beyond loopback is a row of its own", async () => {
    const { items, findings } = await agent.call("exposure_map", { system: "host", audience: "internet" });
    expect(items).toMatchObject([{ entry: `tcp://203.0.113.7:${PORTS.postgres}`, program: "postgres" }]);
    expect(findings).toMatchObject([{ severity: "high", code: "open_database" }]);
  });

  test.each(["nginx", "caddy"])(
    "for 200 seeded hosts and paths, the backend behind %s is the one that answers, or is unknown",
    async (proxy) => {
      const port = PORTS[proxy];
      tunnelTo(port, HOSTS);
      const { items: rows } = JSON.parse((await instance.cli("exposure", "--system", "tunnel", "--json")).stdout);
      const backends = await compareWithProxy({ name: proxy, namespace, agent, rows, hosts: HOSTS, port });
      expect(backends.size).toBeGreaterThan(6);
    },
    300_000,
  );

  test("files that nginx has not loaded are a finding", async () => {
    const unloaded = async () =>
      (await agent.call("exposure_map", { system: "host" })).findings.filter(({ code }) => code === "not_in_effect");
    expect(await unloaded()).toEqual([]);
    const later = new Date(Date.now() + 60_000);
    utimesSync(instance.path("sites/all.conf"), later, later);
    expect(await unloaded()).toMatchObject([{ severity: "medium", fix: "Reload nginx." }]);
  });
});
