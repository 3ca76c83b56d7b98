import { spawn } from "node:child_process";
import { once } from "node:events";
import { symlinkSync, utimesSync } from "node:fs";
import { createServer } from "node:net";
import { createServer as createTlsServer } from "node:tls";
import { describe, expect, it } from "vitest";
import { stringify } from "yaml";
import { ingressOf } from "../../../src/systems/tunnel/ingress/rule.js";
import { compareRules } from "../../../src/systems/tunnel/ingress/running.js";
import { startConnector } from "../../fakes/cloudflared.js";
import { Holder } from "../../fakes/ziti-pki.js";
import { newInstance } from "../../support/instance.js";
import { listen } from "../../support/network.js";
import { ownPorts } from "../../support/own-ports.js";
import { routeTools } from "./calls.js";
import { askAgain, mapOf } from "./observed.js";

const END = { service: "http_status:404" };
const hostname = "app.example.com";
const URL = `https://${hostname}`;
const access = { required: true, teamName: "acme", audTag: ["aud"] };

async function setUp(settings = {}, top = {}) {
  const instance = newInstance();
  const backend = await listen();
  const ingress = [{ hostname, service: backend.url }, END];
  instance.write("config.yml", stringify({ tunnel: "home", ...top, ingress }));
  const connector = await startConnector(instance.path("config.yml"));
  for (const server of [backend, connector]) instance.beforeRemoval(server.close);
  const home = { provider: "cloudflared", config: "config.yml", binary: "./none", readyTimeout: "50ms" };
  instance.configure({ tunnels: { home: { ...home, ...connector.settings, ...settings } }, ...(await ownPorts()) });
  const tools = await routeTools(instance, "home");
  const trace = (url = URL) => tools.agent.call("exposure_trace", { url });
  return { instance, connector, backend, ingress, row: `${URL} 127.0.0.1:${backend.port}`, trace, ...tools };
}

describe("a connector that runs other rules than its file", () => {
  it.each([
    ["was not restarted", { restart: undefined }, "tunnels.home.restart"],
    ["is not the one that is restarted", { restart: ["true"] }, "restarts this connector"],
    ["takes its rules from Cloudflare", {}, "provider: cloudflare"],
  ])("keeps a removed route on the map when it %s", async (why, settings, fix) => {
    const { instance, connector, agent, ingress, row, remove, status, trace } = await setUp(settings);
    if (why.includes("Cloudflare")) connector.remote = { ingress };
    const removed = await remove({ hostname });
    expect(removed).toMatchObject({ live: false, warnings: [expect.stringMatching(`still serves.*${fix}`)] });
    expect(await mapOf(agent)).toMatchObject({
      rows: [`${row} true`],
      notInEffect: [{ severity: "high", entry: URL, fix: expect.stringContaining(fix) }],
    });
    expect((await status()).state).toBe("degraded");
    expect((await trace()).broken).toMatchObject({ hop: "rule", detail: expect.stringContaining("is not stored") });
    expect(await askAgain(instance, removed)).toBe("not live");

    connector.remote = undefined;
    instance.write("config.yml.running", instance.read("config.yml"));
    expect([await askAgain(instance, removed), await mapOf(agent)]).toEqual(["live", { rows: [], notInEffect: [] }]);
  });

  it("has a rule that was added by hand in the preview of the next write, whose restart loads it", async () => {
    const { instance, agent, backend, ingress } = await setUp();
    const byHand = { hostname: "stale.example.com", service: backend.url };
    instance.write(
      "config.yml",
      instance
        .read("config.yml")
        .replace(/^ingress:[^]*?(?=^\w|$(?![^]))/m, stringify({ ingress: [byHand, ...ingress] })),
    );
    const { risks } = await agent.call("tunnel_route_remove", { tunnel: "home", hostname, dryRun: true });
    expect(risks.join()).toContain("https://stale.example.com");
  });

  it("does not show an Access check that it has not loaded as protection", async () => {
    const { agent, update, trace } = await setUp({ restart: undefined }, { originRequest: { access } });
    expect((await mapOf(agent)).notInEffect).toEqual([]);
    expect((await update({ hostname, originRequest: { access } })).live).toBe(false);
    expect((await agent.call("exposure_map")).items).toMatchObject([
      { protection: "none", live: true },
      { protection: "Cloudflare Access (acme)", live: false },
    ]);
    expect((await trace()).ok).toBe(false);
  });

  it("is told apart from one that only spells them otherwise", () => {
    const differs = (stored, loaded, originRequest?) =>
      compareRules(ingressOf({ ingress: stored, originRequest }, ""), ingressOf({ ingress: loaded }, "")).missing;
    const rule = (service, originRequest?) => [{ hostname, service, originRequest }];
    expect(differs(rule("SSH://Box"), rule("ssh://Box:22"))).toEqual([]);
    expect(differs(rule("http://a", { bastionMode: "yes" }), rule("bastion", { bastionMode: true }))).toEqual([]);
    expect(differs(rule("http://a"), rule("http://a", { tlsTimeout: 90 }), { tlsTimeout: "1m30s" })).toEqual([]);
    expect(differs(rule("http://a"), rule("http://a"), { httpHostHeader: "b" })).toEqual([0]);
    const [wide, narrow, other] = ["*.example.com", hostname, "b.test"].map((name) => ({ ...END, hostname: name }));
    expect(differs([narrow, other, wide], [other, narrow, wide])).toEqual([]);
    expect(differs([narrow, other, wide], [wide, other, narrow])).toEqual([0, 2]);
  });
});

it("calls a change live only on the connector's word", async () => {
  const { instance, connector, add, remove, trace } = await setUp({}, { originRequest: { connectTimeout: "1m" } });
  const added = await add({ hostname: "git.example.com", service: "ssh://localhost" });
  expect(added.live).toBe(true);
  connector.readyConnections = 0;
  const removed = await remove({ hostname });
  expect([removed.live, await askAgain(instance, added)]).toEqual([true, "stopped"]);
  Object.assign(connector, { readyConnections: 4, showsRules: false });
  expect(await askAgain(instance, removed)).toBe("unverified");
  await add({ hostname, service: "hello_world" });
  expect((await trace()).ok).toBeNull();
  await connector.close();
  expect(await askAgain(instance, removed)).toBe("stopped");
});

it.runIf(process.platform === "linux")("goes by its process when a connector cannot be asked", async () => {
  const { instance, connector, remove } = await setUp({ binary: "./connector", restart: undefined });
  const removed = await remove({ hostname });
  await connector.close();
  symlinkSync("/bin/sh", instance.path("connector"));
  const args = ["-c", "echo up; read line", "tunnel", "--config", instance.path("config.yml"), "run"];
  const child = spawn(instance.path("connector"), args);
  instance.showProcess(child.pid);
  instance.beforeRemoval(() => void child.kill());
  await once(child.stdout, "data");
  const savedIn = async (hours) => {
    const time = new Date(Date.now() + hours * 3_600_000);
    utimesSync(instance.path("config.yml"), time, time);
    return askAgain(instance, removed);
  };
  expect([await savedIn(1), await savedIn(-1)]).toEqual(["not live", "unverified"]);
  child.stdin.end();
  await once(child, "exit");
  expect(await savedIn(1)).toBe("stopped");
});

describe("a trace", () => {
  async function serve(instance, server) {
    await once(server.listen(0, "127.0.0.1"), "listening");
    instance.beforeRemoval(() => void server.close());
    return server.address().port;
  }

  it("checks the backend's protocol and certificate as cloudflared does, and sends no request", async () => {
    const { instance, backend, update, trace } = await setUp();
    const names = [{ type: "dns", value: "nas.test" }];
    const ca = await Holder.create("Home CA", { ca: true });
    instance.write("ca.pem", ca.cert);
    let sent = 0;
    backend.server.on("request", () => sent++);
    const tls = async ({ cert, key }) => {
      const server = createTlsServer({ cert, key }, (socket) => socket.on("data", () => sent++).on("error", () => {}));
      return `localhost:${await serve(instance, server)}`;
    };
    const selfSigned = await tls(await Holder.create("nas.test", { names }));
    const signed = await tls(await ca.issue("nas.test", { names }));
    const expired = await tls(await ca.issue("nas.test", { names, validity: [-9, -2] }));
    const ssh = createServer((socket) =>
      socket
        .on("error", () => {})
        .resume()
        .end("SSH-2.0-test\r\n"),
    );
    const trusted = { caPool: "ca.pem", originServerName: "nas.test" };

    for (const [service, originRequest, ok, words] of [
      [`https://${selfSigned}`, {}, false, /self-signed.*noTLSVerify/],
      [`https://${selfSigned}`, { noTLSVerify: true }, true, /in order/],
      [`http://${selfSigned}`, {}, false, /speaks TLS.*service to https:/],
      [`https://127.0.0.1:${backend.port}`, { noTLSVerify: true }, false, /does not speak TLS.*service to http:/],
      [`http://localhost:${await serve(instance, ssh)}`, {}, false, /SSH server/],
      [`https://${signed}`, { originServerName: "nas.test" }, false, /trusted CA/],
      [`https://${signed}`, { caPool: "ca.pem" }, false, /is for nas.test, and not for localhost/],
      [`https://${signed}`, trusted, true, /in order/],
      [`https://${signed}`, { ...trusted, matchSNItoHost: true }, false, /not for app.example.com/],
      [`https://${signed}`, { ...trusted, caPool: "in-the-container.pem" }, null, /not checked: backend/],
      [`https://${expired}`, trusted, false, /expired on/],
      [`tcp://${selfSigned}`, {}, true, /in order/],
      ["unix:/srv/app.sock", {}, null, /not checked: backend/],
    ]) {
      const text = stringify({ tunnel: "home", ingress: [{ hostname, service, originRequest }, END] });
      for (const file of ["config.yml", "config.yml.running"]) instance.write(file, text);
      expect(await trace(), `${service} ${JSON.stringify(originRequest)}`).toMatchObject({
        ok,
        summary: expect.stringMatching(words),
      });
    }
    expect(sent).toBe(0);
    await update({ hostname, service: backend.url });
    expect((await trace()).summary).toMatch(/^Every hop is in order\. .*DNS is not managed/);
  });
});
