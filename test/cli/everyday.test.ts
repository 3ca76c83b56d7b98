import { once } from "node:events";
import { get } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { COMMAND_GROUPS } from "../../src/cli/commands.js";
import { newInstance } from "../support/instance.js";
import { listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";

const json = async (instance, ...args) => JSON.parse((await instance.cli(...args, "--json")).stdout);
const call = async (instance, tool, args) =>
  JSON.parse((await instance.cli("call", tool, JSON.stringify(args))).stdout);

test("--help starts with examples, each of which names a command, and lists every command under its heading", async () => {
  const { stdout } = await newInstance().cli("--help");
  expect(stdout).toMatch(/^Examples:\n/);
  const all = Object.values(COMMAND_GROUPS).flatMap((group) => Object.keys(group));
  for (const [, name] of stdout.matchAll(/^ {2}netwright (\w+)/gm)) expect(all).toContain(name);
  for (const [title, group] of Object.entries(COMMAND_GROUPS)) {
    const listed = stdout.split(`\n${title}:\n`)[1].split("\n\n")[0];
    // Only netwright itself starts the keeper, so that command is hidden.
    expect(listed.match(/(?<=^ {2})(?!help)\w+/gm)).toEqual(Object.keys(group).filter((name) => name !== "keeper"));
  }
});

test("status shows what waits and what will end, even when the settings have been broken since", async () => {
  const tunnels = { home: { provider: "cloudflared", config: "config.yml" } };
  const instance = newInstance({ guard: { approval: "human" }, tunnels });
  instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
  const lease = await call(instance, "add_service", { host: "api.test", port: 3000, ttl: "1h" });
  const route = { tunnel: "home", hostname: "app.example.com", service: "http://localhost:3000", confirm: true };
  await call(instance, "tunnel_route_add", route);
  expect(await json(instance, "status")).toMatchObject({
    guard: { approval: "human" },
    gateway: { running: false },
    waiting: [{ summary: expect.stringContaining("app.example.com") }],
    leases: [{ changeId: lease.changeId, expiresAt: lease.expiresAt }],
  });
  instance.write("netwright.yaml", "guard: [");
  expect((await instance.cli("status")).stdout).toMatch(/Waiting +1;.*Leases +1;.*Error: netwright\.yaml:1/s);
});

test("tools lists what an agent gets here, and shows one with its arguments", async () => {
  const instance = newInstance();
  const names = async (...flags) => (await json(instance, "tools", ...flags)).items.map(({ name }) => name);
  expect(await names()).toContain("add_service");
  expect(await names()).not.toContain("frp_proxy_add");
  expect(await names("--read-only")).not.toContain("add_service");
  expect(await names("--all")).toContain("frp_proxy_add");
  expect((await json(instance, "tools", "add_service")).inputSchema.properties).toHaveProperty("host");
  expect((await instance.cli("tools", "add_servce")).stderr).toContain("add_service");
});

test("logs shows the latest requests, and --follow each new match once", async () => {
  const ports = await ownPorts();
  const instance = newInstance(ports);
  instance.inProcess.add("proxy");
  const backend = await listen((_request, response) => response.end());
  onTestFinished(backend.close);
  await instance.cli("proxy", "start");
  await call(instance, "add_service", { host: "api.localhost", port: backend.port });
  const visit = (path) =>
    get({ host: "127.0.0.1", port: ports.gateway.httpPort, path, headers: { host: "api.localhost" }, agent: false });
  const request = async (path) => once((await once(visit(path), "response"))[0].resume(), "end");
  for (const path of ["/a1", "/a2", "/b"]) await request(path);
  expect((await json(instance, "logs", "--limit", "2")).items.map(({ path }) => path)).toEqual(["/a2", "/b"]);
  expect((await instance.cli("logs", "--status", "teapot")).stderr).toContain("5xx");

  const follower = instance.start(["logs", "api.localhost", "--path", "/a", "--limit", "1", "--follow"]);
  let output = "";
  follower.stdout.on("data", (chunk) => (output += chunk));
  await expect.poll(() => output).toContain("/a2");
  for (const path of ["/a3", "/b", "/a4"]) await request(path);
  await expect.poll(() => output).toContain("/a4");
  expect(output.match(/(?<=200 {2}GET api.localhost)\S+/g)).toEqual(["/a2", "/a3", "/a4"]);
});
