import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { http, networkOfFiles, tcp, WEB } from "./setup.js";

const HOUR = 3_600_000;
const files = (gateway) => ({
  proxies: [tcp("ssh", 2200, 6022), tcp("shop", WEB, 6001), http("site", "app.test", gateway)],
  services: [{ host: "app.test", paths: [{ target: WEB }] }],
  ingress: ["a.example.com", "*.example.com"].map((hostname) => ({ hostname, service: `http://localhost:${WEB}` })),
});
const entries = async (agent) =>
  (await agent.call("exposure_map", { audience: "internet" })).items.map(({ entry }) => entry).toSorted();
const SSH = "tcp://frp.example.com:6022";

test("one change closes every public entry in every system, and its undo gives back the same files", async () => {
  const { instance, agent } = await networkOfFiles({}, files);
  const saved = () => ["frpc.toml", "config.yml", "services.yaml"].map((name) => instance.read(name));
  const before = saved();
  expect((await agent.error("network_pause")).code).toBe("confirmation_required");
  const { changeId, notClosed } = await agent.call("network_pause", { confirm: true });
  expect([await entries(agent), notClosed, saved()[2]]).toEqual([[], undefined, before[2]]);
  await agent.call("change_undo", { changeId, confirm: true });
  expect(saved()).toEqual(before);
});

test("it spares keepOpen rows and exceptions, and a spared wildcard does not get a closed host's requests", async () => {
  const { instance, agent } = await networkOfFiles({ rules: [{ entry: "*:6022", keepOpen: true }] }, files);
  const { spared, warnings } = await agent.call("network_pause", {
    except: ["app.test", "nothing.test"],
    confirm: true,
  });
  expect(await entries(agent)).toEqual(["http://app.test", SSH]);
  expect(spared.map(({ entry }) => entry).toSorted()).toEqual(["http://app.test", SSH]);
  expect(warnings.join()).toContain('"nothing.test", which names no entry');
  expect(instance.read("config.yml")).toMatch(/a\.example\.com\s+service: http_status:404/);
});

test("it spares the caller's own way in", async () => {
  const { instance } = await networkOfFiles({}, files);
  instance.env = { ...instance.env, SSH_CONNECTION: "127.0.0.1 50000 127.0.0.1 2200" };
  const agent = await connect(instance);
  await agent.call("network_pause", { confirm: true });
  expect(await entries(agent)).toEqual([SSH]);
});

test("it lists what the caller may not close, and a system that cannot be read", async () => {
  const { instance, agent } = await networkOfFiles({ denyTools: ["frp_proxy_disable", "remove_service"] }, files);
  const { notClosed } = await agent.call("network_pause", { dryRun: true });
  expect(notClosed).toContainEqual({ entry: SSH, reason: expect.stringContaining("frp_proxy_disable is denied") });
  instance.write("config.yml", "ingress: [");
  const { code, stdout } = await instance.cli("pause");
  expect([code, stdout]).toEqual([1, expect.stringContaining("Not closed: the entries of tunnel")]);
  expect(await entries(agent)).toEqual([]);
});

test("an agent's pause waits for a person, a person's does not, and the owner's rules do not block the resume", async () => {
  const { instance, agent } = await networkOfFiles(
    { approval: "human", rules: [{ audience: "internet", maxTtl: "1h" }] },
    files,
  );
  const before = await entries(agent);
  expect((await agent.error("network_pause", { confirm: true })).code).toBe("approval_pending");
  expect(await instance.cli("pause")).toMatchObject({ code: 0, stdout: expect.stringContaining("netwright resume") });
  expect(await entries(agent)).toEqual([]);
  expect((await instance.cli("resume")).code).toBe(0);
  expect(await entries(agent)).toEqual(before);
  expect((await instance.cli("resume")).stderr).toContain("Nothing is paused");
});

test("the undo of a resume is a pause again, which can be resumed", async () => {
  const { instance, agent } = await networkOfFiles({}, files);
  const before = await entries(agent);
  await instance.cli("pause");
  for (let round = 0; round < 2; round++) {
    const { changeId } = JSON.parse((await instance.cli("resume", "--json")).stdout);
    expect(await entries(agent)).toEqual(before);
    await agent.call("change_undo", { changeId, confirm: true });
    expect(await entries(agent)).toEqual([]);
    expect(JSON.parse((await instance.cli("status", "--json")).stdout).pauses).toHaveLength(1);
  }
});

test("with a ttl it resumes by itself, but for what has expired or was closed for good meanwhile", async () => {
  const { instance, agent, write } = await networkOfFiles(
    { rules: [{ ports: [6001], requireProtection: true }] },
    files,
  );
  const before = await entries(agent);
  await write("frp_proxy_add", { ...tcp("tmp", WEB, 6002), ttl: "1h" });
  await write("network_pause", { ttl: "2h" });
  await write("frp_proxy_remove", { name: "ssh" });
  instance.clock.advance(2 * HOUR);
  await expect.poll(async () => (await agent.call("lease_list")).total).toBe(0);
  expect(await entries(agent)).toEqual(before.filter((entry) => entry !== SSH));
});

test("it warns of a route that a lease will bring back during the pause", async () => {
  const { write } = await networkOfFiles({}, files);
  const { changeId } = await write("frp_proxy_disable", { name: "shop", ttl: "1h" });
  expect((await write("network_pause", {})).warnings.join()).toContain(
    `The lease of ${changeId} brings frp proxy shop back`,
  );
});
