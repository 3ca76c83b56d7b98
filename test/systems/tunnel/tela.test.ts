import { describe, expect, test } from "vitest";
import { startTelaHub } from "../../fakes/tela.js";
import { newInstance } from "../../support/instance.js";
import { ownPorts } from "../../support/own-ports.js";
import { routeTools } from "./calls.js";
import { tunnelContract } from "./contract.js";
import { askAgain, mapOf } from "./observed.js";

const TOKEN = "hub-token-0123456789";
const AGENT = `hub: HUB
token: ${TOKEN}
machines:
  - name: barn
    services:
      # For the whole team
      - port: 22
        name: ssh
  - name: nas
    target: 192.0.2.5
    token: ${TOKEN}
    ports: [445, 5001] # no web
`;
const PROFILE = `connections:
  - hub: HUB
    machine: barn
    token: \${TELA_TOKEN}
    services:
      - remote: 22
        local: 2201 # 22 is taken
      - name: postgres
  - hub: home
    machine: nas
    token: second-token-0123456789
`;

async function setUp(template: string, settings = {}, guard = {}) {
  const instance = newInstance(undefined, { TELA_TOKEN: TOKEN });
  const hub = await startTelaHub(instance.path("tela.yaml"), TOKEN);
  instance.beforeRemoval(hub.close);
  const original = template.replace("HUB", hub.url.replace("http", "ws"));
  instance.write("tela.yaml", original);
  hub.register();
  instance.configure({
    tunnels: { t: { ...hub.settings, readyTimeout: "1s", ...settings } },
    guard,
    ...(await ownPorts()),
  });
  return { instance, hub, original, text: () => instance.read("tela.yaml") };
}

async function open(template: string, settings?: object, guard?: object) {
  const parts = await setUp(template, settings, guard);
  return { ...parts, ...(await routeTools(parts.instance, "t")) };
}

function keepsContract(template: string, route: object, [first, second]: string[]) {
  tunnelContract("tela", async () => {
    const { instance, text } = await setUp(template);
    const writes = { add: { service: first }, update: { service: second }, refused: { path: "/api" } };
    return { instance, tunnel: "t", route, ...writes, snapshot: text, secrets: [TOKEN, "second-token-0123456789"] };
  });
}

describe("an agent's file", () => {
  keepsContract(AGENT, { hostname: "barn", name: "web" }, ["tcp://127.0.0.1:3000", "tcp://127.0.0.1:3001"]);
  const web = { hostname: "barn", name: "web", service: "tcp://localhost:3000" };

  test("a service is confirmed, and live once the hub shows it", async () => {
    const { add, text, original, status } = await open(AGENT);
    expect((await add({ ...web, confirm: false })).error.code).toBe("confirmation_required");
    expect(await add({ ...web, options: { description: "a: b # c" } })).toMatchObject({ live: true });
    expect(text()).toBe(
      original.replace(
        "name: ssh\n",
        'name: ssh\n      - port: 3000\n        name: web\n        description: "a: b # c"\n',
      ),
    );
    expect(await status()).toMatchObject({
      state: "healthy",
      machines: [{ name: "barn", hub: "barn", connected: true }, { name: "nas" }],
    });
  });

  test("a restart that changes nothing at the hub is not called live", async () => {
    const { add, hub, status } = await open(AGENT, { restart: ["true"], readyTimeout: "50ms" });
    expect(await add(web)).toMatchObject({
      applied: true,
      live: false,
      warnings: [expect.stringContaining("does not show")],
    });
    hub.machines[1].agentConnected = false;
    expect(await status()).toMatchObject({ state: "degraded", machines: [{ name: "nas" }] });
  });

  test("a batch restarts telad once, and so does its undo", async () => {
    const { batch, undo, hub } = await open(AGENT);
    const added = await batch(
      "tunnel_route_add",
      [3000, 3001, 3002].map((port) => ({ ...web, name: `web${port}`, service: `tcp://localhost:${port}` })),
    );
    expect([added.live, hub.restarts()]).toEqual([true, 1]);
    expect([(await undo(added)).live, hub.restarts()]).toEqual([true, 2]);
  });

  test("a removed service stays on the map until the hub no longer shows it", async () => {
    const template = AGENT.replace("    services:", "    target: 192.0.2.4\n    services:\n      - port: 80");
    const { instance, agent, hub, remove } = await open(template, { restart: undefined });
    const removed = await remove({ hostname: "barn", name: "ssh" });
    expect(await mapOf(agent)).toMatchObject({
      rows: expect.arrayContaining(["tela://barn:22 192.0.2.4:22 true"]),
      notInEffect: [{ entry: "tela://barn:22", fix: expect.stringContaining("Restart telad") }],
    });
    expect(await askAgain(instance, removed)).toBe("not live");
    hub.register();
    expect([await askAgain(instance, removed), (await mapOf(agent)).notInEffect]).toEqual(["live", []]);
  });

  test("a token that may only register is answered with a request for one that may view", async () => {
    const { add, status } = await open(AGENT.replaceAll(TOKEN, `register-${TOKEN}`));
    const asks = expect.stringContaining("tunnels.t.token to a token that may view");
    expect(await status()).toMatchObject({ state: "unknown", detail: asks });
    expect(await add(web)).toMatchObject({ live: false, warnings: [asks] });
  });

  test("bare ports stay bare, and come back in their place", async () => {
    const { add, update, remove, undo, text, original } = await open(AGENT, {}, { allowTargets: ["192.0.2.5:80-90"] });
    const added = await add({ hostname: "nas", service: "tcp://192.0.2.5:80" });
    expect(text()).toContain("ports: [445, 5001, 80] # no web");
    await undo(await update({ hostname: "nas", port: 80, service: "tcp://192.0.2.5:81" }));
    await undo(await remove({ hostname: "nas", port: 445 }));
    await undo(added);
    expect(text()).toBe(original);
  });

  test("what telad could not run, or the guard forbids, is refused", async () => {
    const { add, remove, hub, text, original } = await open(AGENT);
    for (const [{ error }, words] of [
      [await remove({ hostname: "barn", name: "ssh" }), "last port"],
      [await add({ ...web, service: "tcp://192.0.2.9:80" }), "on its target"],
      [await add({ ...web, service: "tcp://localhost:22" }), "taken by ssh"],
      [await add({ ...web, service: hub.url }), "the Tela hub"],
      [await add({ ...web, hostname: undefined }), "several machines"],
      [await add({ hostname: "nas", service: "tcp://192.0.2.5:80" }), "not on loopback"],
    ]) {
      expect(error?.message).toContain(words);
    }
    expect(text()).toBe(original);
  });

  test("with both lists, a service goes into both, and one that is only advertised is reported", async () => {
    const { add, validate, text } = await open(AGENT.replace("    services:", "    ports: [80]\n    services:"));
    expect((await validate()).warnings).toEqual([expect.stringContaining("tela.yaml:8: barn advertises ssh")]);
    await add(web);
    expect(text()).toMatch(/ports: \[80, 3000\][^]*- port: 3000/);
  });
});

describe("a connection profile", () => {
  keepsContract(PROFILE, { hostname: "barn", port: 8080 }, ["tela://barn:80", "tela://barn:81"]);

  test("it lists local ports, and asks the hub with the token of the variable", async () => {
    const { routes, status, hub } = await open(PROFILE);
    expect((await routes()).map(({ entry, service }) => [entry, service])).toEqual([
      ["localhost:2201", "tela://barn:22"],
      ["localhost:(the port of postgres)", "tela://barn/postgres"],
      ["localhost:*", "tela://nas/*"],
    ]);
    hub.machines = [{ id: "barn", agentConnected: true, sessionCount: 2 }];
    expect(await status()).toMatchObject({ state: "healthy", machines: [{ name: "barn", sessions: 2 }] });
  });

  test("a trace takes only the local ports of the profile for its own", async () => {
    const { agent } = await open(PROFILE);
    const firstHop = async (url: string) => (await agent.call("exposure_trace", { url })).hops[0];
    expect((await firstHop("tcp://localhost:2201")).detail).toContain("tela://barn:22");
    expect((await firstHop("tcp://localhost:2202")).system).not.toBe("tunnel");
  });

  test("no $ is written, since Tela would expand it", async () => {
    const { add, text, original } = await open(PROFILE);
    for (const name of ["${TELA_TOKEN}", "a$HOME"])
      expect((await add({ service: `tela://barn/${name}` })).error.code).toBe("invalid_input");
    expect(text()).toBe(original);
  });

  test("the first service of a connection ends its forwarding of all, and says so", async () => {
    const { add, undo, text, original } = await open(PROFILE);
    const added = await add({ service: "tela://nas/smb", port: 1445 });
    expect(added.warnings).toEqual([
      expect.stringContaining("only the listed services"),
      expect.stringContaining("not verified"),
    ]);
    expect(text()).toBe(`${original}    services:\n      - name: smb\n        local: 1445\n`);
    await undo(added);
    expect(text()).toBe(original);
  });
});
