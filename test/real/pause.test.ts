import { once } from "node:events";
import { existsSync } from "node:fs";
import { createConnection } from "node:net";
import { execa } from "execa";
import { describe, expect, onTestFinished, test } from "vitest";
import { isListening } from "../../src/host/sockets.js";
import { FREE_PORTS, startGateway } from "../support/gateway.js";
import { newInstance } from "../support/instance.js";
import { freePort, listen } from "../support/network.js";
import { echoServer, tcpProxy } from "../tools/frp/setup.js";
import { realFrp, startFrp } from "./support/frp.js";

const expectSoon = (read) => expect.poll(read, { interval: 100, timeout: 60_000 });
const isOpen = (port) => isListening({ host: "127.0.0.1", port });

/** A connection that stays open, and the first answer on it. */
async function dial(port, text) {
  const socket = createConnection(port, "127.0.0.1").on("error", () => undefined);
  onTestFinished(() => void socket.destroy());
  socket.write(text);
  const answer = await Promise.race([once(socket, "data"), once(socket, "close")]).catch(() => []);
  return { socket, answer: String(answer[0]) };
}

describe.skipIf(!realFrp)("a pause on real frp and the gateway", () => {
  test("closes 50 entries and their connections, and the resume opens all but the share that has expired", async () => {
    const backend = await listen((_request, response) => void response.write("streaming"));
    onTestFinished(backend.close);
    const [echo, web] = [await echoServer(), Number(new URL(backend.url).port)];
    const instance = newInstance({ gateway: FREE_PORTS });
    const hosts = Array.from({ length: 24 }, (_, index) => `site${index}.test`);
    instance.write(
      "services.yaml",
      JSON.stringify({ services: hosts.map((host) => ({ host, paths: [{ target: web }] })) }),
    );
    const { agent, httpPort } = await startGateway(instance);
    const ports = [];
    while (ports.length < 25) ports.push(await freePort());
    const site = (host) =>
      `\n[[proxies]]\nname = "${host}"\ntype = "http"\nlocalPort = ${httpPort}\ncustomDomains = ["${host}"]\n`;
    const frpc = await startFrp(
      instance,
      [...ports.map((port) => tcpProxy(`p${port}`, echo, port)), ...hosts.map(site)].join(""),
    );
    instance.configure({ gateway: FREE_PORTS, frp: { config: "frpc.toml", restart: frpc.restart } });
    const sharePort = await freePort();
    const share = await agent.call("share", {
      port: web,
      audience: "internet",
      via: "frp",
      remotePort: sharePort,
      public: true,
      confirm: true,
    });

    const request = (host) => `GET / HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
    const dialAll = () =>
      Promise.all([
        ...ports.map((port) => dial(port, "HTTP/1.1 200")),
        ...hosts.map((host) => dial(frpc.frps.vhost.port, request(host))),
        dial(sharePort, request(`127.0.0.1:${sharePort}`)),
      ]);
    const answering = (all) => all.filter(({ answer }) => answer.startsWith("HTTP/1.1 200")).length;
    const open = await dialAll();
    expect(answering(open)).toBe(50);

    const { output } = frpc.process;
    const reloads = () => output().match(/success reload conf/g)?.length ?? 0;
    const reloadsBefore = reloads();
    expect(await instance.cli("pause")).toMatchObject({ code: 0, stdout: expect.stringContaining("close 50 entries") });
    expect([reloads() - reloadsBefore, frpc.restarts]).toEqual([1, 1]);
    await expectSoon(() => open.filter(({ socket }) => !socket.resume().destroyed).length).toBe(0);
    expect(answering(await dialAll())).toBe(0);

    await agent.call("lease_update", { changeId: share.changeId, ttl: "1s" });
    await expectSoon(async () => (await agent.call("lease_list")).total).toBe(0);
    expect((await instance.cli("resume")).code).toBe(0);
    expect([answering(await dialAll()), await isOpen(sharePort)]).toEqual([49, false]);
  });
});

const canMount = !(await execa("unshare", ["--mount", "--map-root-user", "true"], { reject: false })).failed;

describe.skipIf(!realFrp || !canMount)("a lease on real frp, with the instance on a disk of its own", () => {
  test.each([
    // The end of the lease frees some space, so a later write may find room for its record.
    ["full", "cat /dev/zero >> disk/filler", "rm disk/filler", undefined],
    ["read-only", "mount -o remount,bind,ro disk", "mount -o remount,bind,rw disk", "read-only"],
  ])("ends while that disk is %s, and its record follows", async (_name, breakIt, mendIt, refusal) => {
    const outer = newInstance();
    await startFrp(outer);
    const [remotePort, localPort] = [await freePort(), await echoServer()];
    const add = (name, ttl) =>
      `netwright call frp_proxy_add '${JSON.stringify({ name, type: "tcp", localPort, remotePort, ttl, confirm: true })}'`;
    const waitFor = (file) => `until [ -e ${file} ]; do sleep 0.1; done`;
    const script = `netwright() { "$NODE" "$BIN" --instance disk "$@"; }
      mkdir disk && mount -t tmpfs -o size=1m,mode=700 tmpfs disk
      echo "frp: { config: $PWD/frpc.toml }" > disk/netwright.yaml
      ${add("brief", "5s")} > /dev/null
      until ${breakIt} 2> /dev/null || [ -e disk/filler ]; do sleep 0.1; done; touch broken
      ${waitFor("closed")}
      ${refusal ? add("refused", "5s") : ""}
      ${mendIt}
      until grep -q '"status":"applied","tool":"lease_expiry"' disk/state/audit.jsonl; do sleep 0.1; done
      netwright audit verify`;
    const env = {
      ...outer.env,
      NODE: process.execPath,
      BIN: new URL("../../dist/netwright.js", import.meta.url).pathname,
    };
    const run = execa("unshare", ["--mount", "--map-root-user", "sh", "-c", script], {
      env,
      extendEnv: false,
      cwd: outer.dir,
      all: true,
      reject: false,
      timeout: 100_000,
    });
    await expectSoon(() => existsSync(outer.path("broken"))).toBe(true);
    await expectSoon(() => isOpen(remotePort)).toBe(false);
    outer.write("closed", "");
    const { all, exitCode } = await run;
    expect([exitCode, all]).toEqual([0, expect.stringContaining(refusal ?? "intact")]);
    expect([outer.read("frpc.toml").includes("[[proxies]]"), await isOpen(remotePort)]).toEqual([false, false]);
  });
});
