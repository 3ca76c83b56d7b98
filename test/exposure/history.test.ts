import { appendFileSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { afterEach, expect, onTestFinished, test, vi } from "vitest";
import { pastMap, readHistory } from "../../src/exposure/history/query.js";
import { recordRound } from "../../src/exposure/history/record.js";
import { openInstance } from "../../src/instance/instance.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, listen } from "../support/network.js";
import { probedNetwork } from "./probed.js";

const [MINUTE, DAY] = [60_000, 86_400_000];
const START = Date.parse("2030-01-01T00:00:00Z");

afterEach(() => vi.useRealTimers());

/** A history that is watched once a minute, on a clock of the test's own. */
async function watched() {
  vi.useFakeTimers({ toFake: ["Date"], now: START });
  const folder = newInstance({ watch: "1m" });
  const instance = await openInstance(folder.dir, {}, ["watch", "discovery"]);
  const rowOf = ([name, health]) => ({
    system: "toy",
    audience: "internet",
    entry: `https://${name}`,
    hops: [],
    target: "localhost:1",
    objects: [],
    health,
  });
  return {
    folder,
    /** `sites` gives each open site's health. */
    async round(minute: number, sites: Record<string, string>, unread: string[] = []) {
      vi.setSystemTime(START + minute * MINUTE);
      const round = { unread: new Set(unread), isSettled: true, startedAt: Date.now(), intervalMs: MINUTE };
      return (await recordRound(instance, { ...round, rows: Object.entries(sites).map(rowOf) })).map(
        ({ event }) => event,
      );
    },
    read: (query = {}) => readHistory(instance, { skip: 0, limit: 1000, ...query }),
    at: (minute: number) => pastMap(instance, START + minute * MINUTE, {}),
    files: () => readdirSync(folder.path("state", "history")).map((name) => folder.path("state", "history", name)),
  };
}

test("down takes two failures in a row, and a time when nothing watched is unknown", async () => {
  const { round, read, at } = await watched();
  const turns = [];
  const healths = {
    0: "up",
    1: "down",
    2: "up",
    3: "down",
    4: "down",
    5: "down",
    6: "up",
    7: "up",
    67: "up",
    68: "up",
  };
  for (const [minute, a] of Object.entries(healths))
    turns.push(...(await round(Number(minute), { a })).map((turn) => `${minute} ${turn}`));
  expect(turns).toEqual(["4 down", "6 up"]);
  vi.setSystemTime(START + 78 * MINUTE);
  const minutes = (up: number, down: number, unknown: number) => [
    expect.objectContaining({ upMs: up * MINUTE, downMs: down * MINUTE, unknownMs: unknown * MINUTE }),
  ];
  expect(read()).toMatchObject({ total: 3, uptime: minutes(4, 4, 70) });
  expect(read({ since: START + 4.5 * MINUTE })).toMatchObject({
    total: 1,
    events: [{ event: "up" }],
    uptime: minutes(2, 1.5, 70),
  });
  expect(read({ since: START + 30 * MINUTE }).uptime).toEqual(minutes(1, 0, 47));
  expect([0.5, 4.5, 30, 77].map((minute) => at(minute).rows[0].health)).toEqual(["up", "down", undefined, undefined]);
  expect([at(4.5).unknown, at(30).unknown.length, at(-1).rows]).toEqual([[], 1, []]);
});

test("events are found across segments, a system that cannot be read closes nothing, and old days are pruned", async () => {
  const { round, read, at, files } = await watched();
  const many = (from: number) =>
    Object.fromEntries(Array.from({ length: 60 }, (_, index) => [`s${from + index}`, "up"]));
  for (let minute = 0; minute < 6; minute++)
    await round(minute, { ...many(minute * 60), ...(minute % 2 && { rare: "up" }) });
  await round(6, {}, ["toy"]);
  expect(files().length).toBeGreaterThan(1);
  expect(read({ entry: "https://rare/" }).events.map(({ event }) => event)).toEqual([
    "opened",
    "closed",
    "opened",
    "closed",
    "opened",
  ]);
  expect([read().total, read().events.length, read({ entry: "s35" }).total, at(6).rows.length]).toEqual([
    665, 665, 12, 61,
  ]);
  expect(read({ skip: 600, limit: 5 }).events).toEqual(read().events.slice(600, 605));

  for (const days of [2, 93]) await round((days * DAY) / MINUTE, { rare: "up" });
  expect([files().length, read().total, at((93 * DAY) / MINUTE).rows.length]).toEqual([2, 0, 1]);
  expect(() => at(6)).toThrow("90 days");
});

test("a torn line or a damaged snapshot loses nothing else, and a newer format is refused", async () => {
  const { round, read, files } = await watched();
  await round(0, { a: "up" });
  appendFileSync(files()[0], '{"at":18');
  await round(1, { a: "up", b: "up" });
  const last = files()[1];
  writeFileSync(last, readFileSync(last, "utf8").replace("{", "x"));
  expect(read().events.map(({ entry }) => entry)).toEqual(["https://b", "https://a"]);
  writeFileSync(last, '{"version":2}\n');
  expect(() => read()).toThrow("newer netwright");
});

test("writes and watch make one history, which the tools and the commands show", async () => {
  const notices = [];
  const receiver = await listen(fakeApi(() => ({}), notices));
  onTestFinished(receiver.close);
  const { instance, agent, app, configure, publish, write } = await probedNetwork();
  const added = await publish("shop");
  const changed = await write("frp_proxy_update", { name: "shop", patch: { hostHeaderRewrite: "shop.internal" } });
  configure({ probe: {}, watch: "300ms", notify: [{ url: receiver.url, events: ["down", "recovered"] }] });
  app.reply = () => ({ status: 503 });
  await instance.cli("approve");
  const told = () => expect.poll(() => notices.map(({ json }) => json.event), { timeout: 30_000 });
  await told().toEqual(["down"]);
  app.reply = () => ({});
  await told().toEqual(["down", "recovered"]);
  configure({});
  const whileOpen = new Date().toISOString();
  const removed = await write("frp_proxy_remove", { name: "shop" });

  const { items, uptime } = await agent.call("exposure_history", { entry: added.url, since: "1h" });
  expect(items.map(({ event, changeId }) => [event, changeId])).toEqual([
    ["closed", removed.changeId],
    ["up", undefined],
    ["down", undefined],
    ["changed", changed.changeId],
    ["opened", added.changeId],
  ]);
  expect([items[2].detail, uptime[0].downMs > 0]).toEqual([expect.stringContaining("503"), true]);
  expect((await agent.call("exposure_map", { at: whileOpen })).items).toMatchObject([
    { entry: added.url, changeId: changed.changeId },
  ]);
  expect((await agent.call("exposure_map", { at: "0s" })).items).toEqual([]);
  expect(JSON.parse((await instance.cli("history", "shop", "--json")).stdout).items).toEqual(items);
  expect((await instance.cli("history")).stdout).toMatch(/closed +http:\/\/shop.localhost[^]*UPTIME/);
  expect(await instance.cli("trace", added.url, "--json")).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('"ok":false'),
  });
});
