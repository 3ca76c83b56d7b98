import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, statSync } from "node:fs";
import { describe, expect, onTestFinished, test } from "vitest";
import { isListening } from "../../src/host/sockets.js";
import { connect } from "../support/agent.js";
import { FREE_PORTS, newBackend, newGateway } from "../support/gateway.js";
import { BIN, newInstance, type TestInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";

function stoppedInstance(gateway: object = {}) {
  const instance = newInstance({ gateway: { ...FREE_PORTS, ...gateway } });
  instance.beforeRemoval(() => instance.cli("proxy", "stop"));
  return instance;
}

function runInForeground(instance: TestInstance) {
  const child = spawn(process.execPath, [BIN, "proxy", "start", "--foreground"], { env: instance.env });
  onTestFinished(() => void child.kill("SIGKILL"));
  const run = { child, output: "", exit: once(child, "close").then(([code]) => code) };
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (chunk) => (run.output += chunk));
  return run;
}

const statusOf = async (instance) => JSON.parse((await instance.cli("proxy", "status", "--json")).stdout);
const listens = (port) => isListening({ host: "localhost", port });
const servicesYaml = (host, port) => `services:\n  - host: ${host}\n    paths: [{ target: ${port} }]\n`;

describe("starting and stopping", () => {
  test("the commands start it, show it and stop it, and can be repeated", async () => {
    const instance = stoppedInstance();
    expect((await instance.cli("proxy", "status")).stdout).toContain("stopped");
    expect((await instance.cli("proxy", "start")).stdout).toMatch(/running.*http:\/\/127\.0\.0\.1:\d+/s);
    const status = await statusOf(instance);
    expect(status).toMatchObject({ running: true, services: 0, caCertificate: instance.path("ca/root.pem") });
    expect(JSON.parse((await instance.cli("proxy", "start", "--json")).stdout).pid).toBe(status.pid);
    expect(statSync(instance.path("state/gateway")).mode & 0o077).toBe(0);
    for (let count = 0; count < 2; count++) expect((await instance.cli("proxy", "stop")).code).toBe(0);
    expect([await listens(status.httpPort), await listens(status.httpsPort)]).toEqual([false, false]);
    const applied = instance.journal().filter((record) => record.status === "applied");
    expect(applied.map(({ tool }) => tool)).toEqual(["proxy_start", "proxy_stop"]);
  });

  test("a dry run starts nothing, and a start can be undone", async () => {
    const agent = await connect(stoppedInstance());
    expect((await agent.call("proxy_start", { dryRun: true })).diff).toContain("+running: true");
    expect((await agent.call("proxy_status")).running).toBe(false);
    const { changeId, httpPort } = await agent.call("proxy_start");
    expect(await listens(httpPort)).toBe(true);
    await agent.call("change_undo", { changeId });
    expect(await listens(httpPort)).toBe(false);
  });

  test("several starts at once give one gateway", async () => {
    const instance = stoppedInstance();
    const runs = [1, 2, 3].map(() => runInForeground(instance));
    await expect.poll(() => runs.filter(({ output }) => output.includes("already running")).length).toBe(2);
    const { pid } = await statusOf(instance);
    expect(await Promise.all(runs.filter(({ child }) => child.pid !== pid).map(({ exit }) => exit))).toEqual([1, 1]);
  });

  test.each(["httpPort", "httpsPort", "metricsPort"])("a taken %s is named, with its setting", async (setting) => {
    const { port } = await newBackend();
    const agent = await connect(stoppedInstance({ [setting]: port }));
    expect(await agent.error("proxy_start")).toMatchObject({
      code: "unavailable",
      message: `Port ${port} is in use by another program.`,
      hint: expect.stringContaining(`gateway.${setting}`),
    });
    expect((await agent.call("proxy_status")).running).toBe(false);
  });

  test("a killed gateway counts as stopped, leaves no process id to act on, and starts again", async () => {
    const { instance, agent, status } = await newGateway();
    process.kill(status.pid, "SIGKILL");
    await expect.poll(async () => (await agent.call("proxy_status")).running).toBe(false);
    expect(instance.filesContaining(`"pid"`)).toEqual([]);
    expect((await agent.call("proxy_stop")).applied).toBe(false);
    expect(await listens((await agent.call("proxy_start")).httpPort)).toBe(true);
  });

  test("it works in an instance whose path is too long for a socket", async () => {
    const instance = stoppedInstance();
    const deep = `${"длинная папка ".repeat(8)}x`;
    instance.write(`${deep}/netwright.yaml`, instance.read("netwright.yaml"));
    instance.env.NETWRIGHT_INSTANCE = instance.path(deep);
    await instance.cli("proxy", "start");
    expect((await statusOf(instance)).running).toBe(true);
    expect(readdirSync(instance.path(deep, "state/gateway"))).toContain("control.sock");
    await instance.cli("proxy", "stop");
    expect((await statusOf(instance)).running).toBe(false);
  });

  test("in the foreground it reloads on SIGHUP and ends on SIGTERM", async () => {
    const instance = stoppedInstance();
    const run = runInForeground(instance);
    await expect.poll(() => run.output).toContain("running");
    instance.write("services.yaml", servicesYaml("a.test", 9));
    run.child.kill("SIGHUP");
    expect(await statusOf(instance)).toMatchObject({ running: true, services: 1 });
    run.child.kill("SIGTERM");
    expect(await run.exit).toBe(0);
    expect(existsSync(instance.path("state/gateway/control.sock"))).toBe(false);
  });

  test("it ends leases by itself, its own included", async () => {
    const instance = stoppedInstance();
    await instance.cli("call", "proxy_start", '{"ttl":"6s"}');
    await instance.cli("call", "add_service", '{"host":"brief.test","port":9,"ttl":"1s"}');
    const expired = () =>
      instance.journal().filter(({ tool, status }) => tool === "lease_expiry" && status === "applied");
    await expect.poll(() => expired().length).toBe(2);
    expect(await statusOf(instance)).toMatchObject({ running: false, services: 0 });
  });
});

describe("files edited by hand", () => {
  test("an edit is picked up; a broken one keeps the last good routes and shows in the status", async () => {
    const { instance, agent, send } = await newGateway();
    const { port } = await newBackend();
    instance.write(
      "services.yaml",
      Buffer.from(`\uFEFF${servicesYaml("hand.test", port).replaceAll("\n", "\r\n")}`, "utf16le"),
    );
    await expect.poll(async () => (await send("hand.test")).status).toBe(200);
    instance.write("services.yaml", servicesYaml("hand.com", port));
    expect(await agent.call("proxy_status")).toMatchObject({
      services: 1,
      configError: expect.stringContaining("services.yaml:2"),
    });
    expect((await send("hand.test")).status).toBe(200);
    instance.write("services.yaml", servicesYaml("mended.test", port));
    await expect.poll(async () => (await send("mended.test")).status).toBe(200);
    expect(await agent.call("proxy_status")).not.toHaveProperty("configError");
  });

  test("it does not start on a broken file", async () => {
    const instance = stoppedInstance();
    instance.write("services.yaml", "services: [{ host: a.test }]\n");
    expect(await instance.cli("proxy", "start")).toMatchObject({
      code: 1,
      stderr: expect.stringContaining("services.yaml:1"),
    });
    expect((await statusOf(instance)).configError).toContain("services.yaml:1");
  });

  test("it can be stopped while its settings are wrong", async () => {
    const { instance, agent, httpPort } = await newGateway();
    instance.configure({ gateway: { httpPort: "eighty" } });
    expect((await agent.call("proxy_status")).configError).toContain("httpPort");
    await agent.call("proxy_stop");
    expect(await listens(httpPort)).toBe(false);
  });

  test("a changed port asks for a restart, and the old one stays reserved", async () => {
    const { instance, agent, httpPort } = await newGateway();
    instance.configure({ gateway: { ...FREE_PORTS, httpPort: await freePort() } });
    expect(await agent.call("proxy_status")).toMatchObject({
      httpPort,
      warnings: [expect.stringContaining("gateway.httpPort")],
    });
    expect((await agent.error("add_service", { host: "a.test", port: httpPort })).code).toBe("denied");
  });
});

describe("the caddy engine without a Caddy", () => {
  test("says where it looked, reserves that port, and refuses by name what Caddy cannot do", async () => {
    const port = await freePort();
    const agent = await connect(stoppedInstance({ engine: "caddy", caddyAdmin: `127.0.0.1:${port}` }));
    expect((await agent.error("proxy_start")).message).toContain(`127.0.0.1:${port} does not answer`);
    expect((await agent.error("add_service", { host: "a.test", port })).message).toContain("Caddy's admin API");
    const beyond = {
      rateLimit: { port: 9, rateLimit: { requests: 1 } },
      signature: { port: 9, signature: { secret: "${PATH}" } },
      weight: { targets: [{ target: "9", weight: 2 }, { target: "10" }] },
      targets: { targets: [{ target: "9" }, { target: "https://localhost:10" }] },
      path: { port: 9, path: "/{env.HOME}" },
    };
    for (const [setting, route] of Object.entries(beyond)) {
      expect((await agent.error("add_service", { host: "a.test", ...route })).message).toContain(`"${setting}"`);
    }
  });
});
