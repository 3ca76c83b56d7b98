import { expect, test } from "vitest";
import { DB, networkOfFiles, tcp, WEB } from "../../exposure/setup.js";
import { startDocker } from "../../fakes/docker.js";
import { FakeProc } from "../../fakes/proc.js";

async function withDocker(guard = {}, proxies = []) {
  const network = await networkOfFiles(guard, () => ({ proxies }));
  const { instance } = network;
  instance.configure(`${instance.read("netwright.yaml")}host: { docker: docker.sock }\n`);
  return { ...network, proc: new FakeProc(instance), docker: await startDocker(instance) };
}

test("published ports and containers' names lead to the container and its image", async () => {
  const proxies = [
    tcp("published", DB, 6000),
    { ...tcp("service", 7777, 6001), localIP: "cache" },
    { ...tcp("stopped", 80, 6002), localIP: "old" },
  ];
  const { agent, docker, proc } = await withDocker({}, proxies);
  docker.run("shop-db-1", "registry.example:5000/library/postgres:16", { ports: [`127.0.0.1:${DB}:5432`] });
  docker.run("shop-cache-1", "sha256:0a1b2c", {
    service: "cache",
    command: "docker-entrypoint.sh redis-server --requirepass plain-words",
  });
  docker.run("metrics", "prometheuscommunity/postgres-exporter", { ports: ["203.0.113.7:9187:9187", "9999"] });
  docker.run("dns", "pihole/pihole", { ports: ["192.168.1.5:53:53/udp"] });
  docker.run("old", "mongo", { state: "exited" });
  proc.run("docker-proxy", [`tcp://127.0.0.1:${DB}`, "tcp://203.0.113.7:9187"]);

  const { items, findings } = await agent.call("exposure_map");
  expect(items.map(({ target, program, container, image }) => [target, program, container, image])).toEqual([
    [`127.0.0.1:${DB}`, undefined, "shop-db-1", "registry.example:5000/library/postgres:16"],
    ["cache:7777", undefined, "shop-cache-1", "sha256:0a1b2c"],
    ["old:80", undefined, undefined, undefined],
    ["203.0.113.7:9187", undefined, "metrics", "prometheuscommunity/postgres-exporter"],
    ["192.168.1.5:53", undefined, "dns", "pihole/pihole"],
  ]);
  expect(findings.filter(({ severity }) => severity === "high").map(({ message }) => message)).toEqual([
    expect.stringMatching(/container shop-db-1.*PostgreSQL/),
    expect.stringMatching(/container shop-cache-1.*Redis/),
  ]);
  expect((await agent.call("exposure_map", { port: 5432 })).total).toBe(1);
  expect((await agent.call("network_search", { text: "5432" })).items).toMatchObject([{ field: "containerPort" }]);
  expect(agent.seen).not.toContain("plain-words");
  expect([...new Set(docker.requests.map(({ method, path }) => `${method} ${path}`))]).toEqual([
    "GET /containers/json",
  ]);
});

test("a rule about a port holds for the container's own port, and waits for a person while Docker is down", async () => {
  const { instance, agent, docker, plan, write } = await withDocker({ rules: [{ ports: 5432, deny: true }] });
  docker.run("db", "postgres", { ports: [`127.0.0.1:${DB}:5432`] });
  expect((await plan("frp_proxy_add", tcp("db", DB, 6000))).error.code).toBe("denied");
  expect((await plan("frp_proxy_add", tcp("web", WEB, 6000))).dryRun).toBe(true);
  docker.stop();
  expect((await write("frp_proxy_add", tcp("db", DB, 6000))).error.code).toBe("approval_pending");
  expect((await agent.call("exposure_map")).unknown).toContainEqual({
    system: "host",
    reason: expect.stringContaining(`Cannot reach Docker at ${instance.path("docker.sock")}`),
  });
});

test("a new localhost target is warned of when the connector has a container's network", async () => {
  const { docker, plan } = await withDocker({ allowTargets: ["web"] });
  const warned = async (tool, args) =>
    ((await plan(tool, args)).warnings ?? []).filter((text) => text.includes("means that"));
  const route = { tunnel: "home", hostname: "a.example.com", service: `http://localhost:${WEB}` };
  const first = docker.run("on-host", "snowdreamtech/frpc:0.61", { network: "host" });
  docker.run("joined", "fatedier/frpc", { network: `container:${first}` });
  docker.run("tunnel", "cloudflare/cloudflared:latest");
  expect(await warned("frp_proxy_add", tcp("web", WEB, 6000))).toEqual([]);
  expect(await warned("tunnel_route_add", route)).toEqual([expect.stringContaining("in the container tunnel")]);
  expect(await warned("tunnel_route_add", { ...route, service: "http://web:80" })).toEqual([]);
  docker.run("edge", "my/own-image", { command: "/usr/bin/frpc -c /etc/frpc.toml" });
  expect(await warned("frp_proxy_add", tcp("web", WEB, 6000))).toEqual([expect.stringContaining("container edge,")]);
});
