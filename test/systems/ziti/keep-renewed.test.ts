import { X509Certificate } from "node:crypto";
import { existsSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { fakeApi, listen } from "../../support/network.js";
import { enrolled, newNetwork } from "./network.js";

const DAY = 86_400_000;
const eventually = (read) => expect.poll(read, { timeout: 30_000 });

/** A host whose only Ziti setting is its own identity, which ends in `days`. */
async function newHost(days: number, entry: unknown = "edge.json") {
  const network = await newNetwork();
  network.ziti.validity = [-300, days];
  await enrolled(network, "edge");
  network.ziti.validity = [-1, 365];
  const told = [];
  const receiver = await listen(fakeApi(({ json }) => (told.push(json.summary), {})));
  onTestFinished(receiver.close);
  const host = newInstance({ ziti: { renew: [entry] }, notify: [{ url: receiver.url }] });
  host.write("edge.json", network.instance.read("edge.json"));
  const daysLeft = () => {
    const { validTo } = new X509Certificate(JSON.parse(host.read("edge.json")).id.cert.slice(4));
    return Math.round((Date.parse(validTo) - Date.now()) / DAY);
  };
  const renewals = () => host.journal().flatMap(({ tool, status }) => (tool === "ziti_renew" ? status : []));
  const check = async () =>
    JSON.parse((await host.cli("doctor", "--json")).stdout).items.find(({ name }) => name === "ziti renewal");
  return { ...network, host, told, daysLeft, renewals, check };
}

test("the keeper renews an identity 30 days before its end, journals that and restarts its program", async () => {
  const { ziti, host, told, daysLeft, renewals, check } = await newHost(32, {
    file: "edge.json",
    restart: ["touch", "restarted"],
  });
  const logins = ziti.sessions.logins.length;
  const agent = await connect(host);
  expect((await agent.toolNames()).filter((name) => name.startsWith("ziti"))).toEqual([]);
  await eventually(() => ziti.sessions.logins.length).toBeGreaterThan(logins);
  expect([(await check()).status, daysLeft()]).toEqual(["ok", 32]);
  host.clock.advance(2.1 * DAY);
  await eventually(() => existsSync(host.path("restarted"))).toBe(true);
  expect([daysLeft() > 360, renewals(), told]).toEqual([true, ["applied"], []]);
});

test.each([false, true])(
  "a failed renewal is told once, loses no key and is finished later (carried out: %s)",
  async (carriedOut) => {
    const { ziti, host, told, daysLeft, renewals, check } = await newHost(10);
    const before = host.read("edge.json");
    ziti.controllers[0].intercept = async ({ path }, carryOut) => {
      if (!path.endsWith("/extend-verify")) return undefined;
      if (carriedOut) await carryOut();
      return { reset: true };
    };
    await connect(host);
    await eventually(() => told).toEqual([
      expect.stringMatching(/edge.json, whose certificate ends at .* could not be renewed/),
    ]);
    await eventually(async () => (await check()).status).toBe("warn");
    expect([host.read("edge.json"), renewals()]).toEqual([before, ["failed"]]);
    ziti.controllers[0].intercept = undefined;
    host.clock.advance(61_000);
    await eventually(() => told.slice(1)).toEqual([expect.stringContaining("Restart what uses it")]);
    expect([daysLeft() > 360, renewals()]).toEqual([true, ["failed", "applied"]]);
    expect((await host.cli("ziti", "renew", "edge.json")).stdout).toContain("Not due");
  },
);

test("a file that is not there, and a setting that is no list, are named", async () => {
  const { host, told, check } = await newHost(300, "gone.json");
  await connect(host);
  await eventually(() => told).toEqual([expect.stringContaining("gone.json does not exist")]);
  expect((await check()).status).toBe("fail");
  host.configure({ ziti: { renew: "edge.json" } });
  expect((await host.cli("doctor")).stdout).toContain("expected a list of identity files");
});
