import { parse } from "smol-toml";
import { describe, expect, test } from "vitest";
import { parse as parseYaml } from "yaml";
import { DB, http, networkOfFiles, SIGNATURE, tcp, WEB } from "../exposure/setup.js";
import { policyData } from "../fakes/tailscale-routing.js";
import { openTailnet } from "../tools/tailscale/tailnet.js";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

async function network(guard = {}, files?) {
  const made = await networkOfFiles(guard, files);
  const { instance, agent } = made;
  const call = (tool, args) => agent.call(tool, { ...args, confirm: true });
  const rows = async () =>
    (await agent.call("exposure_map", { audience: "internet" })).items
      .map(({ entry, target, protection }) => `${entry} ${target.split(":").at(-1)} ${protection}`)
      .toSorted();
  /** Lets the time pass, and waits until this many leases are left. */
  const pass = async (ms, left = 0) => {
    instance.clock.advance(ms);
    await expect.poll(async () => (await agent.call("lease_list")).total).toBe(left);
  };
  return { ...made, call, rows, pass, proxies: () => parse(instance.read("frpc.toml")).proxies ?? [] };
}

const at = (remotePort, target = WEB) => `tcp://frp.example.com:${remotePort} ${target} none`;
const shop = () => ({ proxies: [tcp("shop", WEB, 6001)] });
const protectedOnly = { rules: [{ audience: "internet", requireProtection: true }] };

describe("rules hold after each lease's end", () => {
  test("a route that outlives its temporary protection cannot be published", async () => {
    const { call, write, gateway } = await network(protectedOnly);
    await call("add_service", { host: "app.test", port: WEB, ttl: "30d" });
    const { changeId } = await call("update_service", { host: "app.test", signature: SIGNATURE, ttl: "1h" });
    const site = http("site", "app.test", gateway);
    expect((await write("frp_proxy_add", site)).error).toMatchObject({
      code: "denied",
      message: expect.stringContaining(`When the lease of ${changeId} ends`),
    });
    const brief = await call("frp_proxy_add", { ...site, ttl: "30m" });
    for (const args of [
      { changeId: brief.changeId, ttl: "2h" },
      { changeId: brief.changeId, keep: true },
      { changeId, ttl: "10m" },
      { changeId, end: true },
    ])
      expect((await write("lease_update", args)).error?.code, JSON.stringify(args)).toBe("denied");
    await call("lease_update", { changeId: brief.changeId, ttl: "50m" });
  });

  test("a proxy that is disabled for a moment cannot be kept past maxTtl", async () => {
    const { call, write, pass, rows } = await network({ rules: [{ audience: "internet", maxTtl: "1h" }] });
    const { changeId } = await call("frp_proxy_add", { ...tcp("demo", WEB, 6001), ttl: "30m" });
    await call("frp_proxy_disable", { name: "demo", ttl: "1m" });
    for (const args of [{ keep: true }, { ttl: "2h" }])
      expect((await write("lease_update", { changeId, ...args })).error?.message).toContain("maxTtl");
    await call("lease_update", { changeId, ttl: "50m" });
    await pass(2 * MINUTE, 1);
    expect(await rows()).toEqual([at(6001)]);
    await pass(HOUR);
    expect(await rows()).toEqual([]);
  });

  test("an end that would break a newer rule closes the entry, and no other", async () => {
    const files = (port) => ({
      services: [{ host: "app.test", paths: [{ target: WEB }] }],
      proxies: [http("site", "app.test", port), tcp("other", WEB, 6001)],
    });
    const { instance, call, pass, rows } = await network({}, files);
    await call("update_service", { host: "app.test", signature: SIGNATURE, ttl: "1h" });
    const settings = parseYaml(instance.read("netwright.yaml"));
    instance.configure({ ...settings, guard: { ...settings.guard, ...protectedOnly } });
    await pass(HOUR);
    expect(await rows()).toEqual([at(6001)]);
    expect(instance.read("services.yaml")).not.toContain("signature");
    expect(instance.journal().map(({ summary }) => summary)).toContainEqual(
      expect.stringMatching(/^Close http:..app.test/),
    );
  });
});

describe("the end of a lease takes back only its own change", () => {
  test("a proxy that was disabled meanwhile gets its port back, and stays disabled", async () => {
    const { call, pass, rows } = await network({}, shop);
    await call("frp_proxy_update", { name: "shop", patch: { localPort: DB }, ttl: "1h" });
    expect((await call("frp_proxy_disable", { name: "shop" })).expiresAt).toBeUndefined();
    await pass(HOUR);
    expect(await rows()).toEqual([]);
    await call("frp_proxy_enable", { name: "shop" });
    expect(await rows()).toEqual([at(6001)]);
  });

  test("a protection that was added meanwhile stays, also after a rename", async () => {
    const { call, pass, proxies } = await network({}, () => ({ proxies: [http("a", "a.example.com", WEB)] }));
    await call("frp_proxy_update", { name: "a", patch: { localPort: DB }, ttl: "1h" });
    await call("frp_proxy_update", {
      name: "a",
      patch: { name: "b", httpUser: "ann", httpPassword: "${HOOK_SECRET}" },
    });
    await pass(HOUR);
    expect(proxies()).toMatchObject([{ name: "b", localPort: WEB, httpUser: "ann" }]);
  });

  test("a later lease outlasts an earlier one on another field", async () => {
    const { call, pass, rows } = await network({}, shop);
    await call("frp_proxy_update", { name: "shop", patch: { localPort: DB }, ttl: "1h" });
    await call("frp_proxy_update", { name: "shop", patch: { remotePort: 6002 }, ttl: "2h" });
    await pass(HOUR, 1);
    expect(await rows()).toEqual([at(6002)]);
    await pass(HOUR);
    expect(await rows()).toEqual([at(6001)]);
  });

  test("a hand edit of another field stays", async () => {
    const { instance, call, pass, rows } = await network({}, shop);
    await call("frp_proxy_update", { name: "shop", patch: { localPort: DB }, ttl: "1h" });
    instance.write("frpc.toml", instance.read("frpc.toml").replace("6001", "6005"));
    await pass(HOUR);
    expect(await rows()).toEqual([at(6005)]);
  });

  test("a rule that was removed from a leased policy does not come back", async () => {
    const { fake, instance, write } = await openTailnet();
    const { grants, ...rest } = policyData(fake.policy);
    const extra = { src: ["bob@example.com"], dst: ["100.64.0.99"], ip: ["22"] };
    const old = { src: ["alice@example.com"], dst: ["100.64.0.98"], ip: ["443"] };
    await write("tailscale_acl_edit", { edits: [{ op: "add", section: "grants", value: old }] });
    await write("tailscale_acl_set", { policy: { ...rest, grants: [...grants, old, extra] }, ttl: "1h" });
    await write("tailscale_acl_edit", { edits: [{ op: "remove", section: "grants", value: old }] });
    instance.clock.advance(HOUR);
    await expect.poll(() => policyData(fake.policy).grants).toEqual(grants);
  });
});

describe("what a temporary removal needs again", () => {
  test("is reserved, and is exported", async () => {
    const { instance, call, write, pass, rows } = await network({}, shop);
    const before = (await instance.cli("export")).stdout;
    await call("frp_proxy_remove", { name: "shop", ttl: "1h" });
    expect((await write("frp_proxy_add", tcp("other", DB, 6001))).error).toMatchObject({
      code: "conflict",
      message: expect.stringContaining("6001 again"),
    });
    expect((await instance.cli("export")).stdout).toBe(before);
    await call("frp_proxy_add", { ...tcp("other", DB, 6001), ttl: "30m" });
    await pass(HOUR);
    expect(await rows()).toEqual([at(6001)]);
  });

  test("an export has every system's permanent state", async () => {
    const rule = (hostname) => ({ hostname, service: `http://localhost:${WEB}` });
    const files = () => ({
      ...shop(),
      services: [{ host: "app.test", paths: [{ target: WEB }] }],
      ingress: [rule("a.example.com"), rule("*.example.com")],
    });
    const { instance, call } = await network({}, files);
    const before = (await instance.cli("export")).stdout;
    await call("frp_proxy_disable", { name: "shop", ttl: "1h" });
    await call("update_service", { host: "app.test", port: DB, ttl: "1h" });
    await call("tunnel_route_remove", { tunnel: "home", hostname: "a.example.com", ttl: "1h" });
    expect((await instance.cli("export")).stdout).toBe(before);
  });
});

describe("undo", () => {
  const disable = (name) => ({ tool: "frp_proxy_disable", args: { name } });
  const route = { tunnel: "home", hostname: "app.example.com" };

  test("of a batch opens what is permanent, and leaves what has expired", async () => {
    const { call, pass, rows } = await network({}, shop);
    const tmp = await call("frp_proxy_add", { ...tcp("tmp", WEB, 6002), ttl: "1h" });
    const { changeId } = await call("change_batch", { changes: [disable("shop"), disable("tmp")] });
    await pass(HOUR);
    const { warnings } = await call("change_undo", { changeId });
    expect(await rows()).toEqual([at(6001)]);
    expect(warnings.join()).toContain(`The lease of ${tmp.changeId} has ended`);
  });

  test("of a removal does not bring back a proxy whose own lease has expired", async () => {
    const { call, pass, rows } = await network();
    await call("frp_proxy_add", { ...tcp("tmp", WEB, 6002), ttl: "1h" });
    const { changeId } = await call("frp_proxy_remove", { name: "tmp", ttl: "2h" });
    await pass(HOUR);
    expect([(await call("change_undo", { changeId })).applied, await rows()]).toEqual([false, []]);
  });

  test("of a batch leaves an object that was edited by hand, and says so", async () => {
    const { instance, call, rows } = await network({}, shop);
    const add = (name, port) => ({ tool: "frp_proxy_add", args: tcp(name, WEB, port) });
    const { changeId } = await call("change_batch", { changes: [add("a", 6002), add("b", 6003)] });
    instance.write("frpc.toml", instance.read("frpc.toml").replace("6003", "6004"));
    const { warnings } = await call("change_undo", { changeId });
    expect([await rows(), warnings.join()]).toEqual([
      [at(6001), at(6004)],
      expect.stringContaining("frp proxy b has changed"),
    ]);
  });

  test("since a time gives that time's map, and names what goes down", async () => {
    const service = `http://localhost:${WEB}`;
    const files = () => ({ ...shop(), ingress: [{ hostname: route.hostname, service }] });
    const { agent, call, pass, rows } = await network({}, files);
    const morning = await rows();
    await call("frp_proxy_add", { ...tcp("tmp", WEB, 6002), ttl: "1h" });
    await call("change_batch", {
      changes: [disable("shop"), disable("tmp"), { tool: "tunnel_route_remove", args: route }],
    });
    await pass(HOUR);
    await call("frp_proxy_enable", { name: "shop" });
    await call("tunnel_route_add", { ...route, service });
    await call("frp_proxy_add", tcp("new", WEB, 6003));
    const { risks, left } = await agent.call("change_undo", { since: "yesterday", dryRun: true });
    expect([risks, left]).toEqual([expect.arrayContaining([expect.stringMatching(/:6003 .* goes down/)]), []]);
    await call("change_undo", { since: "yesterday" });
    expect(await rows()).toEqual(morning);
  });

  test("since today leaves what was changed before midnight", async () => {
    const { instance, call, rows } = await network();
    await call("frp_proxy_add", tcp("old", WEB, 6001));
    instance.clock.advance(DAY);
    await call("frp_proxy_add", tcp("new", WEB, 6002));
    await call("change_undo", { since: "today" });
    expect(await rows()).toEqual([at(6001)]);
  });

  test("since a time takes back an extension and a keep", async () => {
    const { instance, agent, call, pass, rows } = await network();
    const [a, b] = [
      await call("frp_proxy_add", { ...tcp("a", WEB, 6001), ttl: "3h" }),
      await call("frp_proxy_add", { ...tcp("b", WEB, 6002), ttl: "90m" }),
    ];
    instance.clock.advance(HOUR);
    await call("lease_update", { changeId: a.changeId, keep: true });
    await call("lease_update", { changeId: b.changeId, ttl: "1d" });
    instance.clock.advance(HOUR);
    await call("change_undo", { since: "90m" });
    expect((await agent.call("lease_list")).items).toMatchObject([{ changeId: a.changeId, expiresAt: a.expiresAt }]);
    expect(await rows()).toEqual([at(6001)]);
    await pass(HOUR);
    expect(await rows()).toEqual([]);
  });

  test.each([
    ["ends on time", 0],
    ["stays ended if its time has passed", 4 * DAY],
  ])("of an undo brings back a leased grant, which %s", async (_name, wait) => {
    const { fake, agent, instance, write } = await openTailnet();
    const host = (name) => ({ edits: [{ op: "add", section: "hosts", name, value: "10.0.0.7" }] });
    const value = { src: ["bob@example.com"], dst: ["100.64.0.99"], ip: ["22"] };
    await write("tailscale_acl_edit", host("one"));
    const { expiresAt } = await write("tailscale_acl_edit", {
      edits: [{ op: "add", section: "grants", value }],
      ttl: "3d",
    });
    await write("tailscale_acl_edit", host("two"));
    const undo = await write("change_undo", { since: "1h" });
    instance.clock.advance(wait);
    await write("change_undo", { changeId: undo.changeId });
    expect((await agent.call("lease_list")).items).toMatchObject(wait ? [] : [{ expiresAt }]);
    expect(fake.policy.includes("100.64.0.99")).toBe(!wait);
    instance.clock.advance(3 * DAY);
    await expect.poll(() => fake.policy).not.toContain("100.64.0.99");
    expect(policyData(fake.policy).hosts).toMatchObject({ one: "10.0.0.7", two: "10.0.0.7" });
  });
});

test("a lease that is ended early needs no approval, and undo since a time leaves it ended", async () => {
  const { instance, agent, write, rows } = await network({ approval: "human" });
  const { changeId } = (await write("frp_proxy_add", { ...tcp("demo", WEB, 6001), ttl: "9h" })).error;
  await instance.cli("approve", changeId, "--yes");
  instance.clock.advance(HOUR);
  expect(await agent.call("lease_update", { changeId, end: true })).toMatchObject({ applied: true });
  expect([await rows(), (await agent.call("lease_list")).total]).toEqual([[], 0]);
  expect(await agent.call("change_undo", { since: "30m", confirm: true })).toMatchObject({ applied: false });
  expect((await instance.cli("lease", "end", changeId)).stderr).toContain("has no lease");
});

test("a dry run with a ttl shows when it would end", async () => {
  const { agent } = await network();
  const { expiresAt, warnings } = await agent.call("add_service", {
    host: "a.test",
    port: WEB,
    ttl: "2h",
    dryRun: true,
  });
  expect(Math.round((Date.parse(expiresAt) - Date.now()) / HOUR)).toBe(2);
  expect(warnings.join()).toContain(`undo itself at ${expiresAt}`);
});
