import { once } from "node:events";
import { cpSync, existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { createConnection } from "node:net";
import { describe, expect, onTestFinished, test } from "vitest";
import { isListening } from "../../src/host/sockets.js";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";
import { freePort } from "../support/network.js";
import { installWrapper, launch } from "../support/wrapper.js";
import { tcpProxy } from "../tools/frp/setup.js";
import { realFrp, startFrp } from "./support/frp.js";
import { openSsh, startSshd } from "./support/sshd.js";

const ssh = await openSsh();
const backend = await heldPort();
const isOpen = (port) => isListening({ host: "127.0.0.1", port });
const expectSoon = (read) => expect.poll(read, { interval: 100, timeout: 90_000 });
const listed = async (instance) => JSON.parse((await instance.cli("lease", "list", "--json")).stdout).items;

/** A public proxy with an hour's lease. `endNow` brings its end forward, so that no test races the clock. */
async function published(changes = []) {
  const instance = newInstance({ frp: { config: "frpc.toml" } });
  const frpc = await startFrp(instance);
  const [agent, remotePort] = [await connect(instance), await freePort()];
  const proxy = { tool: "frp_proxy_add", args: { name: "brief", type: "tcp", localPort: backend, remotePort } };
  const { changeId } = await agent.call("change_batch", { changes: [...changes, proxy], ttl: "1h", confirm: true });
  expect(await isOpen(remotePort)).toBe(true);
  const endNow = () => {
    const file = `state/leases/${changeId}.json`;
    instance.write(
      `${file}.new`,
      JSON.stringify({ ...JSON.parse(instance.read(file)), expiresAt: new Date().toISOString() }),
    );
    renameSync(instance.path(`${file}.new`), instance.path(file));
    return instance.keeperPid();
  };
  return { instance, frpc, agent, remotePort, changeId, endNow };
}

describe.skipIf(!realFrp)("a lease on real frp", () => {
  test("closes its proxy although its local route was edited by hand, which is then a finding", async () => {
    const { instance, agent, remotePort, endNow } = await published([
      { tool: "add_service", args: { host: "app.test", port: backend } },
    ]);
    instance.write("services.yaml", instance.read("services.yaml").replace(String(backend), "1"));
    await endNow();
    await expectSoon(() => isOpen(remotePort)).toBe(false);
    await expectSoon(async () => (await agent.call("exposure_map")).findings[0]).toMatchObject({
      code: "lease_overdue",
      severity: "high",
      system: "proxy",
    });
  });

  test("follows a rename, and survives broken settings", async () => {
    const { instance, agent, remotePort, endNow } = await published();
    await agent.call("frp_proxy_update", {
      name: "brief",
      patch: { name: "renamed", transport: { useCompression: true } },
      confirm: true,
    });
    await agent.client.close();
    instance.configure({ frp: { confg: "frpc.toml" } });
    await endNow();
    await expectSoon(() => isOpen(remotePort)).toBe(false);
    expect(instance.read("frpc.toml")).not.toContain("renamed");
  });

  test("holds while the file is empty, and closes the proxy when it is back", async () => {
    const { instance, remotePort, endNow } = await published();
    const text = instance.read("frpc.toml");
    instance.write("frpc.toml", "");
    await endNow();
    await expectSoon(() => listed(instance)).toMatchObject([{ overdue: true, reason: expect.any(String) }]);
    expect(await isOpen(remotePort)).toBe(true);
    instance.write("frpc.toml", text);
    await expectSoon(() => listed(instance)).toEqual([]);
    expect(await isOpen(remotePort)).toBe(false);
  });

  test("says in the journal that a connection which is open at its end lasts", async () => {
    const { instance, remotePort, changeId, endNow } = await published();
    const socket = createConnection(remotePort, "127.0.0.1").on("error", () => undefined);
    onTestFinished(() => void socket.destroy());
    await once(socket, "connect");
    await endNow();
    await expectSoon(() => instance.journal().at(-1)).toMatchObject({ undoes: changeId, status: "applied" });
    expect(instance.journal().at(-1).result.warnings.join()).toContain("already open");
  });

  test("ends while frps is down, and stays ended", async () => {
    const { instance, frpc, remotePort, endNow } = await published();
    await frpc.frps.stop();
    await endNow();
    await expectSoon(() => listed(instance)).toEqual([]);
    await frpc.frps.start();
    expect([instance.read("frpc.toml"), await isOpen(remotePort)]).toEqual([frpc.header, false]);
  });

  test("is left alone by a backup, and ended from where the instance is moved to", async () => {
    const { instance, agent, changeId, remotePort } = await published();
    const [backup, elsewhere] = [newInstance(), newInstance()];
    cpSync(instance.dir, backup.dir, { recursive: true, filter: (path) => !path.endsWith(".sock") });
    backup.configure({ frp: { config: instance.path("frpc.toml") } });
    const file = `state/leases/${changeId}.json`;
    backup.write(file, JSON.stringify({ ...JSON.parse(backup.read(file)), expiresAt: "2020-01-01T00:00:00.000Z" }));
    expect((await backup.cli("audit", "list")).code).toBe(0);
    expect(await isOpen(remotePort)).toBe(true);

    await agent.client.close();
    await elsewhere.cli("call", "add_service", JSON.stringify({ host: "moved.test", port: backend, ttl: "3s" }));
    const moved = newInstance();
    renameSync(elsewhere.dir, moved.dir);
    await expectSoon(() => moved.read("services.yaml")).not.toContain("moved.test");
    expect(existsSync(elsewhere.dir)).toBe(false);
  });
});

describe.skipIf(!realFrp || !ssh)("through sshd and real frp", () => {
  async function overSsh(guard = {}) {
    const sshd = await startSshd(ssh);
    onTestFinished(() => sshd.stop());
    const config = readFileSync(sshd.config, "utf8");
    const [sshPort, remotePort] = [Number(/^Port (\d+)/m.exec(config)[1]), await freePort()];
    // Every connection goes through frps and frpc.
    writeFileSync(sshd.config, `Port ${remotePort}\nHostKeyAlias [127.0.0.1]:${sshPort}\n${config}`);
    const instance = newInstance({ frp: { config: "frpc.toml" }, guard });
    await startFrp(instance, tcpProxy("ssh", sshPort, remotePort));
    const printed = await installWrapper(instance, "--host", "edge");
    await sshd.authorize("edge", printed.authorizedKeys);
    const [{ args }] = Object.values(printed.cursor.mcpServers);
    return {
      instance,
      remotePort,
      login: () => launch({ command: "ssh", args: ["-F", sshd.config, ...args] }, sshd.env),
    };
  }

  test("a port that is published for 10 s closes after the connection is cut", async () => {
    const { instance, login } = await overSsh();
    const [agent, remotePort] = [await login(), await freePort()];
    const proxy = { name: "brief", type: "tcp", localPort: backend, remotePort, ttl: "10s", confirm: true };
    const { expiresAt, live } = await agent.call("frp_proxy_add", proxy);
    process.kill(agent.pid, "SIGKILL");
    expect(live).toBe(true);
    await expectSoon(() => isOpen(remotePort)).toBe(false);
    expect(Date.now()).toBeGreaterThanOrEqual(Date.parse(expiresAt));
    console.log(`The port closed ${Date.now() - Date.parse(expiresAt)} ms after its time.`);
    await expectSoon(() => instance.keeperPid()).toBeUndefined();
  });

  test("the proxy that carries SSH comes back from a wrong port, and the agent connects again", async () => {
    const { login, remotePort } = await overSsh({ revertUnlessKept: "6s" });
    const agent = await login();
    const moved = await agent.call("frp_proxy_update", {
      name: "ssh",
      patch: { remotePort: await freePort() },
      confirm: true,
    });
    expect(await isOpen(remotePort)).toBe(false);
    // The old connection has survived, and proves nothing.
    expect((await agent.error("lease_update", { changeId: moved.changeId, keep: true, confirm: true })).code).toBe(
      "denied",
    );
    process.kill(agent.pid, "SIGKILL");
    await expectSoon(() => isOpen(remotePort)).toBe(true);
    const again = await login();
    await expectSoon(async () => (await again.call("audit_get", { changeId: moved.changeId })).undoneBy).toBeDefined();
  });
});
