import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { startConnector } from "../fakes/cloudflared.js";
import { startFrp } from "../fakes/frp.js";
import { startNgrok } from "../fakes/ngrok.js";
import { startTailscaled } from "../fakes/tailscaled.js";
import { startZrok } from "../fakes/zrok.js";
import { gatewayClient, newBackend } from "../support/gateway.js";
import { newInstance } from "../support/instance.js";
import { ON_LOOPBACK, SHARING, sharingAgent, statusOf, visit } from "./setup.js";

const INTERNET = { audience: "internet" };

/** An instance with frp, a cloudflared tunnel and Tailscale, each on its fake. */
async function everyTransport(guard: object = {}) {
  const instance = newInstance();
  instance.write("config.yml", "tunnel: home\ningress:\n  - service: http_status:404\n");
  const [connector, tailscaled] = [
    await startConnector(instance.path("config.yml")),
    await startTailscaled(instance.path("ts.sock")),
  ];
  onTestFinished(() => Promise.all([connector.close(), tailscaled.close()]));
  const home = { provider: "cloudflared", config: "config.yml", ...connector.settings };
  instance.configure({
    gateway: SHARING.gateway,
    guard,
    frp: { config: "frpc.toml" },
    tunnels: { home, ts: tailscaled.settings },
  });
  await startFrp(instance);
  return { tailscaled, port: (await newBackend()).port, ...(await sharingAgent(instance)) };
}

test("without via, a share takes the only transport that fits, or lists the choices", async () => {
  const { agent, port } = await everyTransport();
  const refusal = (args) => agent.error("share", { port, confirm: true, ...args });
  expect((await refusal(INTERNET)).hint).toBe('Give "via": frp, home, ts.');
  expect((await agent.call("share", { port, audience: "tailnet", dryRun: true })).summary).toContain("through ts");
  expect((await refusal({ audience: "tailnet", via: "frp" })).message).toContain("cannot carry");
  expect((await refusal({ ...INTERNET, via: "home" })).message).toContain('"hostname"');
  expect(await refusal(ON_LOOPBACK)).toMatchObject({ code: "denied", hint: expect.stringContaining("share.lan") });
  expect(await refusal({ ...INTERNET, via: "quick" })).toMatchObject({ hint: expect.stringContaining("share.quick") });
  expect((await refusal({ ...INTERNET, via: "frp", public: true, guests: ["ann"] })).code).toBe("invalid_input");
  expect((await agent.call("proxy_status")).running).toBe(false);
});

test("a share is under the owner's rules, and needs the tools that it plans through", async () => {
  const rules = [{ audience: "internet", requireProtection: true, maxTtl: "2h" }];
  const { agent, port } = await everyTransport({ rules, denyTools: ["tunnel_route_add"] });
  const attempt = async (args) =>
    (await agent.attempt("share", { port, ...INTERNET, via: "frp", dryRun: true, ...args })).error?.code;
  const everyone = { public: true, allowFrom: ["0.0.0.0/1", "128.0.0.0/1"] };
  for (const args of [{ public: true }, everyone, { ttl: "3h" }, { via: "ts" }, { port: 20_241 }])
    expect(await attempt(args), JSON.stringify(args)).toBe("denied");
  for (const args of [{}, { public: true, allowFrom: ["203.0.113.7"] }]) expect(await attempt(args)).toBeUndefined();
});

test.each([
  { args: { via: "home", hostname: "demo.example.com" }, url: "https://demo.example.com/", header: "cf-connecting-ip" },
  { args: { via: "ts" }, url: "https://box.tail1234.ts.net/", header: "x-forwarded-for" },
  { args: { via: "frp", hostname: "demo.example.com" }, url: /^http:\/\/demo.example.com/, header: "x-forwarded-for" },
])("through $args.via, only $header tells the client, and the undo leaves nothing", async ({ args, url, header }) => {
  const { agent, instance, port, share, listenerOf, tailscaled } = await everyTransport();
  const stored = () => [
    instance.read("config.yml"),
    instance.read("frpc.toml"),
    JSON.stringify(tailscaled.config?.Web ?? {}),
  ];
  const before = stored();
  const made = await share({ port, ...INTERNET, allowFrom: ["203.0.113.7"], ...args });
  expect([made.live, made.guests[0].link]).toEqual([true, expect.stringMatching(url)]);
  const row = {
    entry: expect.stringContaining(new URL(made.url).host),
    target: `localhost:${port}`,
    protection: "guest links, allowed addresses",
  };
  expect((await agent.call("exposure_map", INTERNET)).items).toMatchObject([row]);
  expect(made.exposure.opened).toContainEqual(expect.objectContaining({ audience: "internet", target: row.target }));

  const listener = await listenerOf(port);
  const { bearer } = made.guests[0];
  const forged = { "x-forwarded-for": "203.0.113.7", "cf-connecting-ip": "203.0.113.7", "x-real-ip": "203.0.113.7" };
  const appended = header === "x-forwarded-for" ? "203.0.113.7, 198.51.100.1" : "198.51.100.1";
  expect(await statusOf(listener, { ...bearer, ...forged, [header]: appended })).toBe(403);
  const passed = await visit(listener, { ...bearer, "x-forwarded-for": "10.0.0.1", [header]: "203.0.113.7" });
  expect([passed.json.headers["x-forwarded-for"], passed.headers["cache-control"]]).toEqual(["203.0.113.7", "private"]);

  await agent.call("change_undo", { changeId: made.changeId, confirm: true });
  expect([stored(), await statusOf(listener)]).toEqual([before, "ECONNREFUSED"]);
});

test("Funnel gets a port of its own, so that it opens nothing else", async () => {
  const { port, share, tailscaled } = await everyTransport();
  await share({ port, audience: "tailnet" });
  const { url } = await share({ port, ...INTERNET, via: "ts" });
  expect([url, tailscaled.config.AllowFunnel]).toEqual([
    "https://box.tail1234.ts.net:8443/",
    { "box.tail1234.ts.net:8443": true },
  ]);
});

test("a route's allowFrom goes by the header of the tunnel in front, and is refused where there is no one such", async () => {
  const { agent, port } = await everyTransport();
  await agent.call("proxy_start");
  const status = await agent.call("proxy_status");
  const statusFrom = async (headers) => (await gatewayClient(status).send("app.test", { headers })).status;
  const limited = { host: "app.test", allowFrom: ["203.0.113.7"], confirm: true };
  await agent.call("add_service", { ...limited, port });
  expect(await statusFrom({ "cf-connecting-ip": "203.0.113.7", "x-forwarded-for": "203.0.113.7" })).toBe(403);

  const service = `http://127.0.0.1:${status.httpPort}`;
  const rule = { tunnel: "home", hostname: "app.example.com", service, originRequest: { httpHostHeader: "app.test" } };
  expect((await agent.call("tunnel_route_add", { ...rule, confirm: true })).warnings.join()).toContain('"allowFrom"');
  const protection = async () => (await agent.call("exposure_map", INTERNET)).items.map((row) => row.protection);
  expect(await protection()).toEqual(["none"]);
  await agent.call("update_service", {
    ...limited,
    rateLimit: { requests: 1, per: "1h", perClient: true },
    allowFrom: ["203.0.113.0/24"],
  });
  expect(await protection()).toEqual(["allowed addresses"]);
  const statuses = [];
  for (const last of [7, 7, 8]) statuses.push(await statusFrom({ "cf-connecting-ip": `203.0.113.${last}` }));
  expect([...statuses, await statusFrom({ "x-forwarded-for": "203.0.113.9" })]).toEqual([200, 429, 200, 403]);

  const proxy = { name: "app", type: "http", localPort: status.httpPort, customDomains: ["b.example.com"] };
  await agent.call("frp_proxy_add", { ...proxy, hostHeaderRewrite: "app.test", confirm: true });
  expect(await protection()).toContain("none");
  expect((await agent.error("update_service", limited)).message).toContain("both lead to it");
});

test("ngrok and zrok choose the address, and allowFrom is refused where nothing vouches for the client", async () => {
  const [ngrok, zrok] = [await startNgrok([]), await startZrok()];
  onTestFinished(() => Promise.all([ngrok.close(), zrok.close()]));
  const { agent, share } = await sharingAgent(
    newInstance({ ...SHARING, tunnels: { ng: ngrok.settings, z: zrok.settings } }),
  );
  const limited = { port: 9, ...INTERNET, allowFrom: ["203.0.113.7"] };
  expect((await share({ ...limited, via: "ng" })).guests[0].link).toMatch(/^https:\/\/[^/]+ngrok[^/]+\/#guest=/);
  expect((await agent.error("share", { ...limited, via: "z" })).message).toContain("does not vouch");
  const { changeId, url } = await share({ port: 9, ...INTERNET, via: "z" });
  expect((await agent.call("tunnel_route_list", { tunnel: "z" })).items).toMatchObject([{ entry: url.slice(0, -1) }]);
  expect((await agent.error("share_update", { changeId, allowFrom: limited.allowFrom })).message).toContain(
    "does not vouch",
  );
});

describe("a quick tunnel", () => {
  function withCloudflared(script: string) {
    const instance = newInstance(SHARING);
    instance.write("bin/cloudflared", `#!/bin/sh\n${script}\n`, 0o755);
    instance.env.PATH = `${instance.path("bin")}:${instance.env.PATH}`;
    return sharingAgent(instance);
  }
  const isAlive = (pid) => {
    try {
      return process.kill(pid, 0);
    } catch {
      return false;
    }
  };

  test("ends with a killed gateway, comes back at a new address, and ends with its share", async () => {
    const standIn = join(import.meta.dirname, "quick-stand-in.mjs");
    const { agent, instance, share, rowOf } = await withCloudflared(`exec "${process.execPath}" "${standIn}" "$@"`);
    const { url, live, changeId, guests } = await share({ port: (await newBackend()).port, ...INTERNET });
    const connector = () => JSON.parse(instance.read("quick.json"));
    const first = connector();
    expect([url, live, await statusOf(first.url, guests[0].bearer)]).toEqual([
      expect.stringContaining("trycloudflare"),
      true,
      200,
    ]);

    process.kill((await agent.call("proxy_status")).pid, "SIGKILL");
    await expect.poll(() => isAlive(first.pid)).toBe(false);
    await agent.call("proxy_start");
    await expect.poll(async () => (await rowOf(changeId)).live).toBe(true);
    const moved = (await rowOf(changeId)).url;
    expect(moved).not.toBe(url);
    await expect.poll(() => instance.read(guests[0].linkReference.slice(5))).toBe(`${moved}#guest=${guests[0].secret}`);
    await agent.call("change_undo", { changeId });
    expect(isAlive(connector().pid)).toBe(false);
  });

  test("that gets no address leaves nothing, and says what cloudflared said", async () => {
    const { agent } = await withCloudflared("echo failed to request quick Tunnel >&2; exit 1");
    const { message } = await agent.error("share", { port: 9, ...INTERNET, confirm: true });
    expect(message).toContain("failed to request quick Tunnel");
    expect([(await agent.call("share_list")).total, (await agent.call("lease_list")).total]).toEqual([0, 0]);
  });
});
