import { expect, test } from "vitest";
import { mapChanges } from "../../src/console/page/map-changes.js";
import { readNewEnd } from "../../src/console/page/new-end.js";
import { titleOf } from "../../src/console/page/wording.js";
import { startFrp } from "../fakes/frp.js";
import { tcpProxy } from "../tools/frp/setup.js";
import { newBackend, startConsole } from "./support.js";

test("the map is read again when a program stops or a file is saved, and not while nothing happens", async () => {
  const { instance, pair, withToken } = await startConsole({ frp: { config: "frpc.toml" } });
  const frpc = await startFrp(instance, tcpProxy("demo", await newBackend(), 6001));
  const person = await pair();
  const first = (await person("live-map")).json;
  expect((await person(`live-map?have=${first.digest}`)).json).toEqual({ digest: first.digest, readAt: first.readAt });
  await frpc.admin.close();
  const stopped = (await person(`live-map?have=${first.digest}`)).json.page;
  expect(mapChanges(first.page, stopped)).toMatchObject([{ lead: "1 way in stopped being served" }]);
  expect(mapChanges(stopped, first.page)).toMatchObject([{ lead: "1 way in came back" }]);
  instance.write("frpc.toml", instance.read("frpc.toml") + tcpProxy("more", await newBackend(), 6002));
  expect((await withToken()("live-map")).json.page.total).toBe(2);
});

test("the overview names the present mistake in the settings", async () => {
  const { instance, pair } = await startConsole();
  const [person, settings] = [await pair(), instance.read("netwright.yaml")];
  instance.configure(`${settings}watch: often\n`);
  expect((await person("overview")).json.problem).toContain("watch");
  instance.configure(settings);
  expect((await person("overview")).json.problem).toBeUndefined();
});

test("a typed end adds to the present one, or is a time in the browser's zone", () => {
  const at = (day, hour, minute = 0) => new Date(2027, 0, day, hour, minute).getTime();
  const ends = ["1h", "+2d", "17:30", "9:00", "2027-01-09 08:00", "2027-01-09T08:00Z", "2027-02-30", "25:00", "30"];
  expect(ends.map((text) => readNewEnd(text, at(8, 21), at(8, 12)))).toEqual([
    at(8, 22),
    at(10, 21),
    at(8, 17, 30),
    at(9, 9),
    at(9, 8),
    Date.UTC(2027, 0, 9, 8),
    undefined,
    undefined,
    undefined,
  ]);
});

test("a title has no id and no time in UTC", () => {
  expect(titleOf('Undo c0123456789ab: Add the frp proxy "demo"')).toBe('Undo: Add the frp proxy "demo"');
  expect(titleOf("End the lease of c0123456789ab at 2027-01-08T12:00:00.000Z")).not.toMatch(/c0123|T12|Z$/);
});
