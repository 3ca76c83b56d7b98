import { once } from "node:events";
import { createServer as createSecureServer } from "node:https";
import { expect, onTestFinished, test } from "vitest";
import { selfSigned } from "../support/certificate.js";
import { freePort, listen } from "../support/network.js";
import { httpProxy } from "../tools/frp/contract-support.js";
import { probedNetwork } from "./probed.js";

const has = (text: string) => expect.stringContaining(text);

async function serveTls(options: object) {
  const server = createSecureServer(options, (_request, response) => response.end("hello"));
  await once(server.listen(await freePort(), "127.0.0.1"), "listening");
  onTestFinished(() => void server.close());
  return { server, port: server.address().port };
}

test("without probe: nothing is sent, and the trace says so", async () => {
  const { agent, app, publish, trace } = await probedNetwork({});
  const { url, probes } = await publish("shop");
  const traced = await trace(url);
  const { items } = await agent.call("exposure_map");
  expect(traced).toMatchObject({ ok: true, summary: has("No request was sent") });
  expect([probes, traced.probe, items[0].health, app.requests]).toEqual([undefined, undefined, undefined, []]);
});

test("no argument changes what a probe sends, and no result has the body", async () => {
  const { agent, app, backend, gatewayPort: port, startGateway, write, trace } = await probedNetwork();
  await startGateway();
  await write("add_service", { host: "*.shop.localhost", path: "/api", port: backend.port });
  for (const url of [
    `http://a.shop.localhost:${port}/api`,
    `ws://ann:pw@b.shop.localhost:${port}/api/delete?all=1#x`,
  ]) {
    expect(await trace(url)).toMatchObject({ ok: true, probe: { from: "entry", status: 200, ms: expect.any(Number) } });
  }
  await agent.call("exposure_map", { system: "proxy", port, audience: "local" });
  const sent = app.requests.map(({ method, path, query, headers, text }) => ({
    method,
    path,
    query: String(query),
    headers,
    text,
  }));
  expect(sent).toEqual(Array(4).fill(sent[0]));
  expect(sent[0]).toMatchObject({ method: "GET", path: "/api", query: "", text: "" });
  expect(sent[0].headers).toMatchObject({ host: has("netwright-probe.shop"), "user-agent": has("netwright") });
  expect(sent[0].headers.authorization).toBeUndefined();
  expect(agent.seen).not.toContain("the body of the backend");
});

test("the trace explains what the backend answers", async () => {
  const { app, backend, publish, trace, findings } = await probedNetwork();
  const { url } = await publish("shop");
  const cause = async (reply: typeof app.reply) => {
    app.reply = reply;
    const { ok, summary } = await trace(url);
    return ok === false && summary;
  };
  expect(await cause(() => ({ status: 502 }))).toEqual(has(`127.0.0.1:${backend.port} answers 502`));
  expect(await findings("backend_error")).toEqual([expect.objectContaining({ entry: url, severity: "medium" })]);
  expect(await cause(() => ({ status: 301, headers: { location: url } }))).toEqual(has("redirect loop"));
  const onlyLocal = ({ headers }) => ({ status: headers.host.startsWith("localhost") ? 200 : 403 });
  expect(await cause(onlyLocal)).toMatch(/refuses the Host shop.localhost.*allowedHosts.*hostHeader/);
  expect(await cause(() => ({ status: 403 }))).toEqual(has("address list"));
  expect(await cause(() => ({ status: 404 }))).toEqual(has("404"));
  // The probe has asked for "/", which says nothing about a page below it.
  expect((await trace(`${url}/orders`)).ok).toBe(true);
  expect(await cause(() => ({ status: 302, headers: { location: url, "set-cookie": "a=1" } }))).toBe(false);
  expect(await cause(({ path }) => (path === "/" ? { status: 302, headers: { location: "/home" } } : {}))).toBe(false);
});

test("no request goes off the map, to a target that the guard forbids, or to an excepted entry", async () => {
  const { app, backend, configure, publish, trace, findings } = await probedNetwork();
  let calls = 0;
  const other = await listen((_request, response) => response.end(String(++calls)));
  onTestFinished(other.close);
  const { url } = await publish("shop");
  app.reply = () => ({ status: 302, headers: { location: other.url } });
  expect([(await trace(url)).probe.status, calls]).toEqual([302, 0]);

  app.requests.length = 0;
  for (const [settings, reason] of [
    [{ probe: {}, serve: { port: backend.port } }, "guard.allowTargets"],
    [{ probe: { except: ["http://shop.localhost"] } }, "probe.except"],
  ]) {
    configure(settings);
    expect((await trace(url)).summary).toMatch(new RegExp(`No request was sent, since ${reason}`));
    await findings("backend_error");
  }
  expect(app.requests).toEqual([]);

  configure({ probe: { paths: { "http://shop.localhost": "/healthz" } } });
  app.reply = ({ path }) => ({ status: path === "/healthz" ? 404 : 200 });
  expect(await findings("backend_error")).toEqual([expect.objectContaining({ message: has("404 for /healthz") })]);
});

test("an entry that cannot be reached is asked as its connector would, with its checks of the certificate", async () => {
  const { instance, app, backend, write, trace, findings } = await probedNetwork();
  const route = (hostname: string, service: string, originRequest?: object) =>
    write("tunnel_route_add", { tunnel: "home", hostname, service, originRequest });
  await route("shop.invalid", `http://127.0.0.1:${backend.port}`, { httpHostHeader: "shop.internal" });
  expect(await trace("https://shop.invalid/")).toMatchObject({
    ok: true,
    summary: has("shop.invalid does not resolve here"),
    probe: { from: "connector", status: 200 },
  });
  expect(app.requests.at(-1).headers).toMatchObject({ host: "shop.internal", "x-forwarded-proto": "https" });

  const ending = await selfSigned("wiki.invalid", 4);
  instance.write("trusted.pem", ending.cert);
  const { port } = await serveTls(ending);
  const checked = { originServerName: "wiki.invalid" };
  await route("wiki.invalid", `https://127.0.0.1:${port}`, checked);
  expect(await trace("https://wiki.invalid/")).toMatchObject({ ok: true, summary: has("wiki.invalid expires on") });
  expect(await findings("expiry")).toEqual([
    expect.objectContaining({ severity: "medium", entry: "https://wiki.invalid" }),
  ]);
  expect(
    await route("other.invalid", `https://127.0.0.1:${port}`, { ...checked, originServerName: "other.invalid" }),
  ).toMatchObject({
    applied: true,
    live: false,
    warnings: expect.arrayContaining([has("is for wiki.invalid, and not for other.invalid")]),
  });
});

test("a write is tried: a backend that has not started is a warning, and a route that cannot work is not live", async () => {
  const { backend, publish, write, trace, gatewayPort, startGateway } = await probedNetwork();
  expect(await publish("late", { localPort: await freePort() })).toMatchObject({
    live: true,
    warnings: expect.arrayContaining([has("refuses the connection")]),
  });
  const proxied = await publish("proxied", {
    customDomains: ["proxied.invalid"],
    transport: { proxyProtocolVersion: "v2" },
  });
  expect(proxied).toMatchObject({ live: false, warnings: expect.arrayContaining([has("sends the PROXY protocol")]) });
  expect(await trace(proxied.url.replace("localhost", "invalid"))).toMatchObject({ ok: false, summary: has("PROXY") });

  await startGateway();
  expect(await write("add_service", { host: "api.test", port: backend.port, auth: { user: "ann" } })).toMatchObject({
    live: true,
    probes: [{ entry: `http://api.test:${gatewayPort}/`, from: "entry", status: 401 }],
  });
  expect(await trace("api.test")).toMatchObject({ ok: true, summary: has("keeps a stranger out") });
});

test("a change is rolled back when a stranger gets past its password, and is not live while what it closed answers", async () => {
  const { instance, agent, frpc, backend, publish, write } = await probedNetwork();
  const password = { httpUser: "ann", httpPassword: "correct-horse" };
  expect((await publish("safe", password)).probes).toEqual([expect.objectContaining({ status: 401 })]);
  await publish("gone");
  expect(await write("frp_proxy_remove", { name: "gone" })).toMatchObject({ live: true });
  await publish("stays");

  // From here on, the server hands every request to the backend, whatever it was told.
  frpc.frps.vhost.server.removeAllListeners("request").on("request", backend.server.listeners("request")[0]);
  const before = instance.read("frpc.toml");
  const leaky = {
    name: "leaky",
    type: "http",
    localPort: backend.port,
    customDomains: ["leaky.localhost"],
    ...password,
  };
  const [error, removal] = [
    await agent.error("frp_proxy_add", { ...leaky, confirm: true }),
    instance.read("frpc.toml") === before && (await write("frp_proxy_remove", { name: "stays" })),
  ];
  expect(error).toMatchObject({ rolledBack: true, message: has("in spite of its password") });
  expect(removal).toMatchObject({ live: false, warnings: expect.arrayContaining([has("still reaches")]) });
  const { items, findings } = await agent.call("exposure_map");
  expect(items).toEqual([expect.objectContaining({ entry: has("safe"), protection: "none" })]);
  expect(findings).toContainEqual(expect.objectContaining({ code: "not_protected", severity: "high" }));
});

test("a route that no request can be made from fails no map", async () => {
  const { instance, agent, backend, frpc } = await probedNetwork();
  const proxy = (name: string, rest: string) =>
    httpProxy(name, backend.port, `customDomains = ["${name}.invalid"]\n${rest}\n`);
  const odd = [
    proxy("a", 'hostHeaderRewrite = "x\\r\\nCookie: 1"'),
    proxy("b", 'locations = ["/über uns"]'),
    httpProxy("c", 70_000, 'subdomain = "c"'),
  ];
  instance.write("frpc.toml", frpc.header + odd.join(""));
  const { items, findings } = await agent.call("exposure_map");
  expect([items.length, findings]).toEqual([
    3,
    expect.arrayContaining([expect.objectContaining({ message: has("HTTP does not allow") })]),
  ]);
});

test("moving a site to a connector that is not running is a risk", async () => {
  const { agent, backend, connector, publish } = await probedNetwork({});
  await publish("shop");
  const route = { tunnel: "home", hostname: "shop.invalid", service: `http://localhost:${backend.port}` };
  const changes = [
    { tool: "tunnel_route_add", args: route },
    { tool: "frp_proxy_remove", args: { name: "shop" } },
  ];
  const risks = async () => (await agent.call("change_batch", { changes, dryRun: true })).risks.join(" ");
  expect(await risks()).not.toContain("not running");
  await connector.close();
  expect(await risks()).toMatch(/tunnel home, which is to take over at https:\/\/shop.invalid, is not running/);
});
