import { expect, test } from "vitest";
import { startTailscaled } from "../../fakes/tailscaled.js";
import { newInstance } from "../../support/instance.js";
import { listen } from "../../support/network.js";
import { routeTools } from "./calls.js";
import { tunnelContract } from "./contract.js";
import { askAgain } from "./observed.js";

const HOST = "box.tail1234.ts.net";
const CONFIG = {
  TCP: { 443: { HTTPS: true }, 2222: { TCPForward: "127.0.0.1:22", ProxyProtocol: 2 } },
  Web: {
    [`${HOST}:443`]: {
      Handlers: { "/docs/": { Proxy: "http://admin:proxy-password-1@127.0.0.1:4000", AcceptAppCaps: ["a.test/cap"] } },
    },
  },
  Services: { "svc:db": { TCP: { 5432: { TCPForward: "127.0.0.1:5432" } } } },
  Foreground: {
    session: { TCP: { 8000: { HTTP: true } }, Web: { [`${HOST}:8000`]: { Handlers: { "/": { Text: "hello" } } } } },
  },
  FromALaterVersion: { kept: true },
};
const service = "http://127.0.0.1:3000";

async function setUp(guard = {}, config: object | null = CONFIG) {
  const instance = newInstance();
  const daemon = await startTailscaled(instance.path("tailscaled.sock"), config);
  instance.beforeRemoval(daemon.close);
  instance.configure({ tunnels: { ts: daemon.settings }, guard });
  return { instance, daemon };
}

async function open(guard?: object, config?: object | null) {
  const { instance, daemon } = await setUp(guard, config);
  return { instance, daemon, ...(await routeTools(instance, "ts")) };
}

tunnelContract("tailscale-serve", async () => {
  const { instance, daemon } = await setUp();
  return {
    instance,
    tunnel: "ts",
    route: { port: 8443, path: "/api" },
    add: { service, audience: "internet" },
    update: { service: "http://127.0.0.1:3001" },
    refused: { name: "api" },
    snapshot: () => daemon.config,
    secrets: ["proxy-password-1"],
  };
});

test("it lists the handlers of a terminal and of a Service, and leaves their ports alone", async () => {
  const { routes, add, remove } = await open();
  expect((await routes()).map(({ entry, options }) => [entry, options.managedBy])).toEqual([
    [`http://${HOST}:8000`, "a terminal"],
    [`https://${HOST}/docs/`, undefined],
    [`tcp://${HOST}:2222`, undefined],
    ["tcp://db.tail1234.ts.net:5432", "svc:db"],
  ]);
  for (const { error } of [await add({ port: 8000, service }), await remove({ port: 8000 })]) {
    expect(error).toMatchObject({ code: "conflict", message: expect.stringContaining("in a terminal") });
  }
  expect((await add({ port: 2222, service })).error.message).toBe("Port 2222 serves tcp, and cannot serve https too.");
});

test("Serve needs no confirmation, and Funnel does", async () => {
  const { add, daemon } = await open({}, null);
  expect(await add({ service, confirm: false })).toMatchObject({ applied: true, live: true, entry: `https://${HOST}` });
  const { error } = await add({ port: 10_000, service: "tcp://127.0.0.1:5432", audience: "internet", confirm: false });
  expect(error.code).toBe("confirmation_required");
  expect(JSON.stringify(error)).toContain("PostgreSQL");
  expect(daemon.config.AllowFunnel).toBeUndefined();
});

test("no route becomes public as a side effect of adding another", async () => {
  const { add, update, remove, daemon } = await open();
  expect((await add({ path: "/hook", service, audience: "internet" })).error.message).toContain(
    `https://${HOST}/docs/`,
  );
  await add({ port: 8443, service, audience: "internet" });
  expect((await add({ port: 8443, path: "/admin", service })).error.message).toContain("Funnel is on");
  await add({ path: "/hook", service });
  const { risks } = await update({ path: "/hook", audience: "internet", dryRun: true });
  expect(risks.join()).toContain(`https://${HOST}/docs/`);
  await remove({ port: 8443 });
  expect(daemon.config.AllowFunnel).toBeUndefined();
});

test("an update keeps the handler's other fields", async () => {
  const { update, daemon } = await open();
  await update({ path: "/docs", service });
  await update({ port: 2222, service: "tcp://localhost:23" });
  expect(daemon.config.Web[`${HOST}:443`].Handlers).toEqual({
    "/docs/": { Proxy: service, AcceptAppCaps: ["a.test/cap"] },
  });
  expect(daemon.config.TCP[2222]).toEqual({ TCPForward: "localhost:23", ProxyProtocol: 2 });
});

test("what the tailnet does not grant is refused, with the way to get it", async () => {
  const { add, daemon } = await open();
  expect((await add({ port: 9443, service, audience: "internet" })).error.hint).toBe("Its ports are 443,8443,10000.");
  daemon.granted = ["https"];
  expect((await add({ port: 8443, service, audience: "internet" })).error.hint).toContain("nodeAttrs");
  daemon.granted = [];
  expect((await add({ port: 8443, service })).error.message).toContain("no HTTPS certificates");
  daemon.operator = false;
  expect((await add({ port: 80, service })).error.hint).toContain("--operator");
});

test("a write that races with another is refused, and the other is kept", async () => {
  const { add, daemon } = await open();
  daemon.beforeWrite = () => (daemon.config.TCP[25] = { TCPForward: "127.0.0.1:25" });
  expect((await add({ service })).error.code).toBe("conflict");
  expect(daemon.config).toEqual({ ...CONFIG, TCP: { ...CONFIG.TCP, 25: { TCPForward: "127.0.0.1:25" } } });
});

test("files, sockets and other hosts are held to the guard", async () => {
  const { add, instance, daemon } = await open();
  const site = newInstance().dir;
  for (const [target, setting] of [
    [`files:${site}`, "tunnel.files"],
    [`unix:${site}/app.sock`, "allowTargets"],
    ["http://192.0.2.1:80", "allowTargets"],
  ]) {
    expect((await add({ service: target })).error).toMatchObject({
      code: "denied",
      hint: expect.stringContaining(setting),
    });
  }
  instance.configure({ tunnels: { ts: daemon.settings }, guard: { allowFeatures: ["tunnel.files"] } });
  for (const own of ["/", instance.path("state")])
    expect((await add({ service: `files:${own}` })).error.message).toContain(`would publish ${instance.dir}`);
  await add({ service: `files:${site}` });
  expect(daemon.config.Web[`${HOST}:443`].Handlers["/"]).toEqual({ Path: site });
});

test("a folder is mounted with a final slash, and a file without one", async () => {
  const { add, update, remove, daemon } = await open({ allowFeatures: ["tunnel.files"] }, null);
  const site = newInstance();
  site.write("cv.pdf", "");
  const mounts = () => Object.keys(daemon.config.Web[`${HOST}:443`].Handlers);
  const docs = { path: "/docs", service: `files:${site.dir}` };
  expect((await add(docs)).entry).toBe(`https://${HOST}/docs/`);
  expect((await add(docs)).applied).toBe(false);
  await add({ path: "/cv", service: `files:${site.path("cv.pdf")}` });
  await add({ path: "/app", service });
  await update({ ...docs, path: "/app" });
  expect(mounts()).toEqual(["/docs/", "/cv", "/app/"]);
  await remove({ path: "/docs" });
  expect(mounts()).toEqual(["/cv", "/app/"]);
});

test("closing a TCP route says that open connections last, and is live only while tailscaled lacks it", async () => {
  const { instance, remove, daemon } = await open();
  const removed = await remove({ port: 2222 });
  expect(removed).toMatchObject({ live: true, warnings: [expect.stringContaining("last until they end")] });
  daemon.config = CONFIG;
  expect(await askAgain(instance, removed)).toBe("not live");
  await daemon.close();
  expect(await askAgain(instance, removed)).toBe("stopped");
});

test("a URL is matched by its longest mount point, and traced to its backend", async () => {
  const { add, match, agent, instance } = await open();
  const backend = await listen();
  instance.beforeRemoval(backend.close);
  await add({ service: backend.url });
  expect(await match(`https://${HOST}/docs/a`)).toMatchObject({ path: "/docs/", forwardedPath: "/a" });
  expect(await match(`https://${HOST}/docsy`)).toMatchObject({ service: backend.url, forwardedPath: "/docsy" });
  expect(await match(`https://${HOST}:8443/`)).toMatchObject({ matched: false });
  expect(await agent.call("exposure_trace", { url: `https://${HOST}/` })).toMatchObject({ ok: true });
});

test("a route under the node's former name is reported, and can be removed", async () => {
  const { validate, remove, daemon } = await open();
  daemon.host = "renamed.tail1234.ts.net";
  expect((await validate()).warnings.join()).toContain(`https://${HOST}/docs/ is under a name`);
  await remove({ hostname: HOST, path: "/docs/" });
  expect(daemon.config.Web).toBeUndefined();
});

test("ending Funnel on a TCP port says that open connections last", async () => {
  const { add, update } = await open({}, null);
  await add({ port: 10_000, service: "tcp://127.0.0.1:3000", audience: "internet" });
  const { warnings } = await update({ port: 10_000, audience: "tailnet" });
  expect(warnings).toEqual([expect.stringContaining("last until they end")]);
});
