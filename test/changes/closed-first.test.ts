// The end of a lease that would break a rule closes the entry in front of it first.

import { expect, test } from "vitest";
import { SIGNATURE, WEB } from "../exposure/setup.js";
import { startFrp } from "../fakes/frp.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { ownPorts } from "../support/own-ports.js";

const HOUR = 3_600_000;

/** A public site behind a temporary signature, and a rule, newer than that lease, which requires a protection. */
async function siteWithLeasedProtection() {
  const ports = await ownPorts();
  const { httpPort } = ports.gateway;
  const settings = { ...ports, frp: {}, guard: { allowTargets: [`localhost:${httpPort}`] } };
  const instance = newInstance(settings, { HOOK_SECRET: "a-hook-secret" });
  instance.write("services.yaml", `services: [{ host: app.test, paths: [{ target: ${WEB} }] }]\n`);
  const site = `[[proxies]]\nname = "site"\ntype = "http"\ncustomDomains = ["app.test"]\nlocalPort = ${httpPort}\n`;
  const frpc = await startFrp(instance, site);
  const agent = await connect(instance);
  await agent.call("update_service", { host: "app.test", signature: SIGNATURE, ttl: "1h", confirm: true });
  instance.configure({
    ...settings,
    guard: { ...settings.guard, rules: [{ audience: "internet", requireProtection: true }] },
  });
  const leases = async () => (await agent.call("lease_list")).items;
  const reloads = () => frpc.requests.filter(({ path }) => path === "/api/reload").length;
  return {
    instance,
    agent,
    frpc,
    leases,
    reloads,
    isProtected: () => instance.read("services.yaml").includes("signature"),
  };
}

test("the protection stays for as long as frpc still serves the entry, and goes once it is closed", async () => {
  const { instance, agent, frpc, leases, reloads, isProtected } = await siteWithLeasedProtection();
  frpc.reloadFails = true;
  instance.clock.advance(HOUR);
  await expect.poll(leases).toMatchObject([{ overdue: true, reason: expect.stringContaining("stored as closed") }]);
  expect(isProtected()).toBe(true);

  // A later try finds the entry closed in its file, and must still wait.
  const earlier = reloads();
  instance.clock.advance(HOUR);
  await expect.poll(reloads).toBeGreaterThan(earlier);
  await expect.poll(leases).toMatchObject([{ overdue: true }]);
  expect(isProtected()).toBe(true);

  frpc.reloadFails = false;
  await expect.poll(() => (instance.clock.advance(HOUR), leases())).toEqual([]);
  expect(isProtected()).toBe(false);
  expect((await agent.call("exposure_map", { audience: "internet" })).items).toEqual([]);
});

test("a stopped frpc serves nothing, so the lease ends at once", async () => {
  const { instance, frpc, leases, isProtected } = await siteWithLeasedProtection();
  await frpc.stop();
  instance.clock.advance(HOUR);
  await expect.poll(leases).toEqual([]);
  expect(isProtected()).toBe(false);
  expect(instance.read("frpc.toml")).not.toContain("app.test");
});
