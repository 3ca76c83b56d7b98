import { request } from "undici";
import { expect, onTestFinished, test, vi } from "vitest";
import { PairedBrowsers } from "../../src/console/paired-browsers.js";
import { newPairingCode, redeemPairingCode } from "../../src/console/pairing.js";
import { openInstance } from "../../src/instance/instance.js";
import { newInstance } from "../support/instance.js";
import { serve } from "../support/serve.js";
import { apiOf, askToPublish, startConsole } from "./support.js";

function moveClock(minutes) {
  vi.setSystemTime(Date.now() + minutes * 60_000);
  onTestFinished(() => vi.useRealTimers());
}

test("the command prints a link whose code pairs one browser, once, and no file holds either secret", async () => {
  const { instance, server, stranger } = await startConsole();
  const [, url, code] = /Open +(\S+)\/#pair=(\S+)/.exec((await instance.cli("console")).stdout);
  expect(url).toBe(server.url);
  expect(instance.filesContaining(code.replaceAll("-", "")).concat(instance.filesContaining(code))).toEqual([]);
  const replies = await Promise.all([1, 2, 3].map(() => stranger("pair", { code })));
  expect(replies.map(({ status }) => status).sort()).toEqual([200, 403, 403]);
  const { session } = replies.find(({ status }) => status === 200).json;
  expect(instance.filesContaining(session)).toEqual([]);
  expect((await stranger("overview", undefined, { authorization: `Console ${session}` })).json.name).toBe("edge-1");
});

test("with no server running, the command says what to start", async () => {
  expect(await newInstance().cli("console")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("netwright serve"),
  });
});

test("a code survives four wrong guesses and not five, however fast they come", async () => {
  const { stranger, newCode } = await startConsole();
  const statusAfter = async (guesses) => {
    const code = await newCode();
    await Promise.all(Array.from({ length: guesses }, () => stranger("pair", { code: "0000-0000-0000" })));
    return (await stranger("pair", { code })).status;
  };
  expect([await statusAfter(4), await statusAfter(5)]).toEqual([200, 403]);
});

test("a code may be retyped loosely, gives way to the next, and ends after five minutes", async () => {
  const instance = await openInstance(newInstance().dir, {}, []);
  const [older, newer] = [await newPairingCode(instance), await newPairingCode(instance)];
  await expect(redeemPairingCode(instance, older.code)).rejects.toThrow("wrong, used or expired");
  moveClock(4.9);
  await redeemPairingCode(instance, ` ${newer.code.toLowerCase().replaceAll("-", " ").replaceAll("0", "o")}\n`);
  const { code } = await newPairingCode(instance);
  moveClock(5.1);
  await expect(redeemPairingCode(instance, code)).rejects.toThrow("wrong, used or expired");
});

test("a session ends after twelve hours, and a remembered one after thirty days", async () => {
  const browsers = new PairedBrowsers(await openInstance(newInstance().dir, {}, []));
  const sessions = [browsers.add({ device: "a" }), browsers.add({ device: "b" })];
  await browsers.remember(sessions[1]);
  const afterMinutes = (minutes) => {
    moveClock(minutes);
    return Promise.all(sessions.map(async (session) => (await browsers.find(session))?.device));
  };
  expect(await afterMinutes(11 * 60)).toEqual(["a", "b"]);
  expect(await afterMinutes(61)).toEqual([undefined, "b"]);
  expect(await afterMinutes(30 * 24 * 60)).toEqual([undefined, undefined]);
});

test("a remembered browser keeps its name through a restart, until it is signed out", async () => {
  const { instance, server, stranger, connectAgent } = await startConsole();
  const changeId = await askToPublish(await connectAgent());
  const { code } = JSON.parse((await instance.cli("console", "--as", "ann", "--json")).stdout);
  const { session } = (await stranger("pair", { code, remember: true, name: "eve" })).json;
  expect(instance.filesContaining(session)).toEqual([]);
  await server.stop();
  const person = apiOf((await serve(instance)).url, { authorization: `Console ${session}` });
  await person("approve", { changeId });
  expect(instance.journal().at(-1).approvedBy).toMatchObject({ name: "ann", via: "console" });
  expect((await instance.cli("console", "--list")).stdout).toMatch(/ann +A browser +127.0.0.1/);
  expect((await instance.cli("console", "--sign-out", "bo")).code).toBe(1);
  await instance.cli("console", "--sign-out", "ann");
  expect((await person("overview")).status).toBe(401);
  expect((await instance.cli("console", "--as", "../x")).stderr).toContain("--as needs a name");
});

test("signing out and restarting the server each end a session", async () => {
  const { instance, server, stranger, pair, newCode } = await startConsole();
  const person = await pair();
  await person("unpair", {});
  expect((await person("overview")).status).toBe(401);
  const { session } = (await stranger("pair", { code: await newCode() })).json;
  await server.stop();
  const restarted = apiOf((await serve(instance)).url, { authorization: `Console ${session}` });
  expect((await restarted("overview")).status).toBe(401);
});

test("a bearer token cannot pair, and a session is no token and no cookie", async () => {
  const { server, stranger, withToken, newCode } = await startConsole();
  const code = await newCode();
  expect((await withToken()("pair", { code })).status).toBe(403);
  expect((await stranger("pair", { code: server.token })).status).toBe(403);
  expect((await stranger("pair", { code: 7 })).json.error.code).toBe("invalid_input");
  const paired = await stranger("pair", { code });
  expect(paired.status).toBe(200);
  expect(paired.headers["set-cookie"]).toBeUndefined();
  const { session } = paired.json;
  for (const headers of [
    { cookie: `session=${session}` },
    { authorization: `Bearer ${session}` },
    { authorization: `Console ${server.token}` },
  ]) {
    expect((await stranger("overview", undefined, headers)).status).toBe(401);
  }
  const mcp = await request(`${server.url}/sse`, { headers: { authorization: `Console ${session}` } });
  expect(mcp.statusCode).toBe(401);
});
