import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectSecurely } from "node:tls";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { FREE_PORTS, newBackend, newGateway, startGateway } from "../support/gateway.js";
import { newInstance, TestInstance } from "../support/instance.js";
import { echoes, openWebSocket, streamingBackend } from "../support/streams.js";

let gateway: Awaited<ReturnType<typeof startGateway>>;
beforeAll(async () => {
  gateway = await startGateway(new TestInstance({ gateway: FREE_PORTS }));
});
afterAll(() => gateway.instance.remove());

const socketTo = (host, path = "/") => openWebSocket(`ws://127.0.0.1:${gateway.httpPort}${path}`, { host });

describe("open connections", () => {
  test.each([
    ["remove_service", {}],
    ["update_service", { auth: { user: "ann" } }],
    ["update_service", { allowFrom: ["203.0.113.0/24"] }],
    ["add_service", { path: "/live", port: 9, auth: { user: "ann" } }],
  ])("are cut by %s %j, at both ends", async (tool, args) => {
    const backend = await streamingBackend();
    const host = `cut-${backend.port}.test`;
    for (const name of [host, `other-${host}`])
      await gateway.agent.call("add_service", { host: name, port: backend.port });
    const [socket, other] = [await socketTo(host, "/live"), await socketTo(`other-${host}`)];
    const streams = await Promise.all([false, true].map((secure) => gateway.open(`${host}/live/events`, { secure })));
    const ends = Promise.all([once(socket, "close"), ...streams.map((stream) => text(stream).catch(() => "cut"))]);
    expect(await gateway.agent.call(tool, { host, ...args })).toMatchObject({ live: true });
    expect((await ends).slice(1)).toEqual(["cut", "cut"]);
    await expect.poll(() => backend.open()).toBe(1);
    expect(await echoes(other)).toBe(true);
    const { items } = await gateway.agent.call("get_request_logs", { host, status: "101" });
    expect(items[0].error).toMatch(/was closed|new access check/);
  });

  test("go on through a change that would still let them in", async () => {
    const { port } = await streamingBackend();
    await gateway.agent.call("add_service", { host: "stays.test", port });
    const socket = await socketTo("stays.test");
    await gateway.agent.call("update_service", { host: "stays.test", timeout: "5s", allowFrom: ["127.0.0.0/8"] });
    await gateway.agent.call("add_service", { host: "stays.test", path: "/admin", port, auth: { user: "ann" } });
    expect(await echoes(socket)).toBe(true);
  });

  test("are cut when their route goes and a wildcard takes its name", async () => {
    const { port } = await streamingBackend();
    for (const host of ["*.wild.test", "a.wild.test"]) await gateway.agent.call("add_service", { host, port });
    const closed = once(await socketTo("a.wild.test"), "close");
    await gateway.agent.call("remove_service", { host: "a.wild.test" });
    expect((await closed)[0]).toBe(1006);
  });
});

describe("a client that shuts its sending side", () => {
  test.each([
    [0, false],
    [700, false],
    [200, true],
  ])("gets an answer that takes %i ms (TLS: %s)", async (ms, secure) => {
    const { port } = await newBackend(async (request, response) => {
      const body = await text(request);
      await sleep(ms);
      response.end(`got ${body}`);
    });
    const host = `half-${port}.test`;
    await gateway.agent.call("add_service", { host, port });
    const socket = secure
      ? connectSecurely({ host: "127.0.0.1", port: gateway.httpsPort, servername: host, ca: gateway.ca })
      : connect(gateway.httpPort, "127.0.0.1");
    socket.end(`POST / HTTP/1.1\r\nHost: ${host}\r\nContent-Length: 2\r\n\r\nhi`);
    expect(await text(socket)).toMatch(/^HTTP\/1\.1 200 OK\r\n.*\r\n\r\ngot hi$/s);
  });

  test("is told from one that leaves a quiet stream", async () => {
    const backend = await streamingBackend();
    await gateway.agent.call("add_service", { host: "quiet.test", port: backend.port });
    (await gateway.open("quiet.test/events")).destroy();
    await expect.poll(() => backend.open(), { timeout: 5000 }).toBe(0);
  });
});

test("a leased route closes at its end though a typing error keeps the keeper from removing it", async () => {
  const { agent, instance, send } = await newGateway();
  const { port } = await newBackend();
  await agent.call("add_service", { host: "site.test", port });
  await agent.call("add_service", { host: "site.test", path: "/demo", port, ttl: "2s" });
  const good = instance.read("services.yaml");
  instance.write("services.yaml", `${good}  - host: other.test\n    pahts: []\n`);
  await expect.poll(async () => (await send("site.test/demo")).text, { timeout: 10_000 }).toContain("has ended");
  expect((await send("site.test/")).status).toBe(200);
  expect((await agent.call("proxy_status")).warnings).toEqual([expect.stringContaining("site.test/demo")]);
});

test.skipIf(!existsSync("/dev/full"))("the gateway idles when its own log is on a full disk", async () => {
  const instance = newInstance({ gateway: FREE_PORTS });
  mkdirSync(instance.path("logs"));
  symlinkSync("/dev/full", instance.path("logs/gateway.log"));
  const { agent, status } = await startGateway(instance);
  instance.write("services.yaml", "services: 3\n");
  expect((await agent.call("proxy_status")).configError).toBeDefined();
  // A process that spins is never seen asleep.
  await expect.poll(() => readFileSync(`/proc/${status.pid}/stat`, "utf8").split(") ")[1][0]).toBe("S");
  expect((await agent.call("proxy_status")).running).toBe(true);
});
