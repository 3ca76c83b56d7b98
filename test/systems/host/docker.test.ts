import { expect, test } from "vitest";
import { DB, tcp, WEB } from "../../exposure/setup.js";
import { rule, withDocker } from "./machine.js";

test("published ports and containers' names lead to the container and its image", async () => {
  const proxies = [
    tcp("published", DB, 6000),
    { ...tcp("service", 7777, 6001), localIP: "cache" },
    { ...tcp("stopped", 80, 6002), localIP: "old" },
  ];
  const { agent, docker, proc } = await withDocker({}, { proxies });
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
    ["cache:7777", undefined, "shop-cache-1", expect.stringMatching(/^sha256:/)],
    ["old:80", undefined, undefined, undefined],
    ["203.0.113.7:9187", undefined, "metrics", "prometheuscommunity/postgres-exporter"],
    ["192.168.1.5:53", undefined, "dns", "pihole/pihole"],
  ]);
  expect(findings.filter(({ severity }) => severity === "high").map(({ message }) => message)).toEqual([
    expect.stringMatching(/container shop-db-1.*PostgreSQL/),
    expect.stringMatching(/container shop-cache-1.*Redis/),
  ]);
  expect((await agent.call("exposure_map", { port: 5432 })).total).toBe(1);
  expect((await agent.call("network_search", { text: "5432" })).items).toMatchObject([
    { system: "host", object: "container shop-db-1" },
    { system: "frp", field: "containerPort" },
  ]);
  expect(agent.seen).not.toContain("plain-words");
  expect(new Set(docker.requests.map(({ method }) => method))).toEqual(new Set(["GET"]));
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

test("a trace is broken where a route to localhost has its connector in a container", async () => {
  const { agent, docker } = await withDocker({}, { ingress: [rule("a.example.com", `localhost:${WEB}`)] });
  const last = async () => (await agent.call("exposure_trace", { url: "https://a.example.com" })).hops.at(-1);
  const id = docker.run("tunnel", "cloudflare/cloudflared");
  expect(await last()).toMatchObject({ status: "broken", detail: expect.stringContaining("in the container tunnel") });
  docker.run("sidecar", "my/app", { network: `container:${id}` });
  expect(await last()).toMatchObject({ status: "unknown", detail: expect.stringContaining("shares that") });
});

test("a container is recognised after its image's tag has moved on", async () => {
  const { agent, docker } = await withDocker();
  docker.run("cache", "redis:7", { ports: ["203.0.113.7:7777:7777"], pulledSince: true });
  const labels = { "org.opencontainers.image.title": "Valkey" };
  docker.run("queue", `sha256:${"0".repeat(64)}`, { ports: ["203.0.113.7:7778:7778"], labels });
  docker.run("windows", "dockurr/windows", { ports: ["203.0.113.7:8006:8006"] });
  const { items, findings } = await agent.call("exposure_map");
  expect(items[0].image).toBe("redis:7");
  expect(findings.map(({ code, entry }) => [code, entry])).toEqual([
    ["open_database", "tcp://203.0.113.7:7777"],
    ["open_database", "tcp://203.0.113.7:7778"],
  ]);
});

test("a search finds a container that nothing publishes, by its service, its alias or its port", async () => {
  const { agent, docker } = await withDocker();
  docker.run("x1", "my/app", { service: "billing", aliases: ["invoices"], network: "shop", ports: ["9090"] });
  for (const text of ["billing", "invoices", "9090"]) {
    expect((await agent.call("network_search", { text })).items).toMatchObject([{ object: "container x1" }]);
  }
});
