import { appendFileSync, renameSync } from "node:fs";
import { expect, test } from "vitest";
import { newNetwork } from "./network.js";

const at = (minutesAgo: number) => new Date(Date.now() - minutesAgo * 60_000).toISOString().replace("Z", "123456Z");

async function withEvents(events: (ids: string) => (object | string)[]) {
  const network = await newNetwork();
  const { id } = network.store.add("identities", { name: "laptop" });
  network.instance.configure({ ziti: { ...network.ziti.settings, events: "events.log" } });
  const lines = events(id).map((event) => (typeof event === "string" ? event : JSON.stringify(event)));
  network.instance.write("events.log", `\ufeff${lines.join("\r\n")}\r\n{"namespace":"torn`);
  return { ...network, id };
}

test("events come newest first, filtered by namespace, identity and time", async () => {
  const { ziti, agent, id } = await withEvents((laptop) => [
    { n: 1, namespace: "edge.apiSessions", timestamp: at(120), identity_id: laptop },
    { n: 2, namespace: "apiSession", timestamp: at(30), identity_id: `${laptop}x` },
    "plain text",
    { n: 3, namespace: "circuit", timestamp: at(10), tags: { clientId: laptop } },
    { n: 4, namespace: "router", timestamp: at(21) },
  ]);
  const found = async (query) => (await agent.call("ziti_events", query)).items.map(({ n }) => n);
  expect(await found({})).toEqual([4, 3, 2, 1]);
  expect(await found({ namespace: "apiSession" })).toEqual([2, 1]);
  expect(await found({ identity: "laptop" })).toEqual([3, 1]);
  expect(await found({ since: "20m" })).toEqual([3]);
  expect(await found({ since: "1h", until: "15m" })).toEqual([4, 2]);
  expect((await agent.call("ziti_events")).warnings).toEqual([expect.stringContaining("1 line(s)")]);
  await ziti.close();
  expect(await found({ identity: id })).toEqual([3, 1]);
});

test("pages are complete while the file grows, and a huge event is cut visibly", async () => {
  const { instance, agent } = await withEvents(() =>
    Array.from({ length: 300 }, (_, n) => ({ n, filler: "x".repeat(n === 299 ? 50_000 : 200) })),
  );
  const seen = [];
  let page = {};
  do {
    page = await agent.call("ziti_events", { limit: 1000, cursor: page.nextCursor });
    expect(page.total).toBe(300);
    seen.push(...page.items);
    appendFileSync(instance.path("events.log"), '{"n":-1}\n');
  } while (page.nextCursor);
  expect(seen.map(({ n }) => n)).toEqual(Array.from({ length: 300 }, (_, index) => 299 - index));
  expect(seen[0]).toEqual({ n: 299, omitted: ["filler"] });
});

test("the total counts every match, and says so when the file is too long for that", async () => {
  const { instance, agent } = await withEvents(() => []);
  const line = (n) =>
    `${JSON.stringify({ n, namespace: n % 10 ? "router" : "circuit", filler: "x".repeat(2 ** 20) })}\n`;
  instance.write("events.log", Array.from({ length: 80 }, (_, n) => line(n)).join(""));
  const pages = [];
  do pages.push(await agent.call("ziti_events", { namespace: "circuit", limit: 3, cursor: pages.at(-1)?.nextCursor }));
  while (pages.at(-1).nextCursor);
  expect(pages.map(({ items, total, totalIsPartial }) => [items.map(({ n }) => n), total, totalIsPartial])).toEqual([
    [[70, 60, 50], 6, true],
    [[40, 30, 20], 8, undefined],
    [[10, 0], 8, undefined],
  ]);
});

test.each([
  ["events-2026-01-09T23-00-00.000.log", "events-2026-01-10T01-00-00.000.log", "events-2026-01-11T00-00-00.000.log"],
  ["events.log-20251231", "events.log-20260101", "events.log-20260102"],
  ["events.log.10", "events.log.9", "events.log.1"],
])("rotated files such as %s are read too, also when one is rotated between pages", async (oldest, older, next) => {
  const { instance, agent } = await withEvents(() => [{ n: 4 }, { n: 5 }, { n: 6 }]);
  instance.write(oldest, '{"n":1}\n{"n":2}');
  instance.write(older, '{"n":3}\n');
  for (const other of ["events-old.log", "events.log.bak", "events.log.11.gz"]) instance.write(other, '{"n":0}\n');
  const pages = [await agent.call("ziti_events", { limit: 2 })];
  renameSync(instance.path("events.log"), instance.path(next));
  instance.write("events.log", '{"n":7}\n');
  while (pages.at(-1).nextCursor)
    pages.push(await agent.call("ziti_events", { limit: 2, cursor: pages.at(-1).nextCursor }));
  expect(pages.map(({ items, total }) => `${items.map(({ n }) => n)} of ${total}`)).toEqual([
    "6,5 of 6",
    "4,3 of 6",
    "2,1 of 6",
  ]);
  expect(pages[0].warnings).toEqual([expect.stringContaining("events.log.11.gz")]);
});

test("tokens and credentials are masked", async () => {
  const { agent } = await withEvents(() => [
    { namespace: "apiSession", token: "hidden-1", reason: "bad token eyJhbGci.hidden.sig" },
    {
      namespace: "entityChange",
      finalState: { jwt: "hidden-2", subType: { password: "hidden-3", salt: "hidden-4" }, recoveryCodes: ["hidden-5"] },
    },
  ]);
  expect((await agent.call("ziti_events")).total).toBe(2);
  expect(agent.seen).not.toContain("hidden");
});

test("without an event file, the error says how to get one", async () => {
  const { agent } = await newNetwork();
  expect(await agent.error("ziti_events")).toMatchObject({
    code: "not_configured",
    hint: expect.stringContaining("format: json"),
  });
});

test("a whole last event counts without its newline", async () => {
  const { instance, agent } = await withEvents(() => []);
  instance.write("events.log", '{"n":1}\n{"n":2}');
  const { items, nextCursor } = await agent.call("ziti_events", { limit: 1 });
  expect(items).toEqual([{ n: 2 }]);
  expect((await agent.call("ziti_events", { cursor: nextCursor })).items).toEqual([{ n: 1 }]);
});
