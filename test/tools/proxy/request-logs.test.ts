import { appendFileSync, mkdirSync, readdirSync, rmSync, statSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../../support/agent.js";
import { newBackend, newGateway } from "../../support/gateway.js";
import { newInstance } from "../../support/instance.js";

const logFiles = (instance) => readdirSync(instance.path("logs")).filter((name) => name.endsWith(".jsonl"));
const pathsOf = ({ items }) => items.map(({ path }) => path);

async function allPages(agent, args) {
  const pages = [await agent.call("get_request_logs", args)];
  while (pages.at(-1).nextCursor)
    pages.push(await agent.call("get_request_logs", { ...args, cursor: pages.at(-1).nextCursor }));
  return pages;
}

test("an instance that has served nothing has an empty list", async () => {
  const agent = await connect(newInstance());
  expect(await agent.call("get_request_logs")).toEqual({ items: [], total: 0 });
  for (const args of [{ cursor: "x" }, { status: "teapot" }, { since: "lately" }]) {
    expect((await agent.error("get_request_logs", args)).code).toBe("invalid_input");
  }
});

test("it gives the newest 20, and filters by host, path, status and time with a true total", async () => {
  const { agent, send } = await newGateway();
  await agent.call("add_service", { host: "a.test", port: (await newBackend()).port });
  for (let count = 0; count < 25; count++) await send(`${count % 5 ? "a" : "x.b"}.test/${count}`);
  const logs = (args?) => agent.call("get_request_logs", args);
  const newest = await logs();
  expect([newest.total, newest.items.length, newest.items[0].path]).toEqual([25, 20, "/24"]);
  expect(pathsOf(await logs({ host: "X.B.test." }))).toEqual(["/20", "/15", "/10", "/5", "/0"]);
  const totals = [
    { host: "b.test" },
    { host: "*.b.test" },
    { status: 404 },
    { status: "2xx" },
    { path: "/2" },
    { since: "1h" },
    { until: "1h" },
    { since: "2999-01-01" },
  ];
  expect(await Promise.all(totals.map(async (args) => (await logs(args)).total))).toEqual([0, 5, 5, 20, 6, 25, 0, 0]);
  const pages = await allPages(agent, { status: 404, limit: 2 });
  expect(pages.map((page) => [page.total, ...pathsOf(page)])).toEqual([
    [5, "/20", "/15"],
    [5, "/10", "/5"],
    [5, "/0"],
  ]);
});

test("files rotate, the oldest go, and pages run across them with nothing lost or doubled", async () => {
  const { instance, agent, send } = await newGateway({ logs: { fileMegabytes: 0.01, files: 3 } });
  for (let count = 0; count < 60; count++) {
    await send(`a.test/${count}?${"x".repeat(1500)}`);
    if (count % 4 === 3) await agent.call("get_request_logs", { limit: 1 });
  }
  expect(logFiles(instance)).toHaveLength(3);
  expect(statSync(instance.path("logs", logFiles(instance)[0])).mode & 0o077).toBe(0);
  const stored = logFiles(instance).flatMap((file) => instance.read(`logs/${file}`).trimEnd().split("\n"));
  const pages = await allPages(agent, { limit: 1000 });
  expect(pages.length).toBeGreaterThan(1);
  expect(pages[0].total).toBe(stored.length);
  expect(pages.flatMap(pathsOf).map((path) => Number.parseInt(path.slice(1)))).toEqual(
    stored.map((_, index) => 59 - index),
  );
});

test("the log survives a restart, a torn line and its own removal", async () => {
  const { instance, agent, send } = await newGateway();
  await send("a.test/first");
  await agent.call("proxy_stop");
  appendFileSync(instance.path("logs", logFiles(instance)[0]), '{"v":1,"n":2,"ts":"20');
  const { httpPort } = await agent.call("proxy_start");
  await fetch(`http://127.0.0.1:${httpPort}/second`);
  expect(await agent.call("get_request_logs")).toMatchObject({
    total: 2,
    items: [{ path: "/second" }, { path: "/first" }],
  });
  rmSync(instance.path("logs"), { recursive: true });
  await fetch(`http://127.0.0.1:${httpPort}/third`);
  expect(await agent.call("get_request_logs")).toMatchObject({ total: 1, items: [{ path: "/third" }] });
});

test("a log that cannot be written holds up no request, and shows in the status", async () => {
  const { instance, agent, send } = await newGateway();
  mkdirSync(instance.path("logs/requests-000000000001.jsonl"));
  expect((await send("a.test")).status).toBe(404);
  await expect
    .poll(async () => (await agent.call("proxy_status")).warnings)
    .toEqual([expect.stringContaining("not being logged")]);
});
