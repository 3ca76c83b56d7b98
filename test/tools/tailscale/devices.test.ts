import { expect, test } from "vitest";
import { daysFromNow, fakeDevice } from "../../fakes/tailscale.js";
import { openTailnet } from "./tailnet.js";

test("the list filters, and counts the whole tailnet", async () => {
  const { fake, agent } = await openTailnet();
  const sharedIn = { id: "77", name: "theirs.other.ts.net", addresses: ["100.99.0.1"], isExternal: true, created: "" };
  fake.devices.push(
    fakeDevice(5, "old", { connectedToControl: false, lastSeen: daysFromNow(-45), expires: daysFromNow(-1) }),
    fakeDevice(6, "new", { authorized: false, expires: daysFromNow(3) }),
    fakeDevice(7, "server", { keyExpiryDisabled: true, expires: daysFromNow(3) }),
    sharedIn,
  );
  const names = async (filter) => (await agent.call("tailscale_device_list", filter)).items.map(({ name }) => name);
  expect(await names({ tag: "web" })).toEqual(["web"]);
  expect(await names({ user: "Bob@example.com" })).toEqual(["bob-laptop"]);
  expect(await names({ os: "macos" })).toEqual(["alice-laptop"]);
  expect(await names({ online: false })).toEqual(["old", "theirs"]);
  expect(await names({ unauthorized: true })).toEqual(["new"]);
  expect(await names({ expiring: true })).toEqual(["new"]);
  expect(await names({ stale: true })).toEqual(["old"]);
  expect(await names({ stale: true, days: 60 })).toEqual([]);
  expect(await agent.call("tailscale_device_list", { name: "laptop" })).toMatchObject({
    total: 2,
    totals: { devices: 8, online: 6, offline: 2, unauthorized: 1, expiring: 1, expired: 1, stale: 1 },
  });
});

test("1,000 devices with long names list in under 12 KB, and paging reaches each once", async () => {
  const tags = ["tag:production-europe-west", "tag:kubernetes-worker-pool"];
  const devices = Array.from({ length: 1000 }, (_, n) => fakeDevice(n + 1, `${"worker-".repeat(8)}${n}`, { tags }));
  const { agent } = await openTailnet({ state: { devices } });
  let page = await agent.call("tailscale_device_list");
  expect(JSON.stringify(page).length).toBeLessThan(12_000);
  expect(page).toMatchObject({ total: 1000, totals: { devices: 1000, online: 1000 } });
  const ids = page.items.map(({ id }) => id);
  while (page.nextCursor) {
    page = await agent.call("tailscale_device_list", { cursor: page.nextCursor, limit: 500 });
    ids.push(...page.items.map(({ id }) => id));
  }
  expect(ids.toSorted()).toEqual(devices.map(({ nodeId }) => nodeId).toSorted());
});

test("a device is found by id, name or address, and an ambiguous name lists the candidates", async () => {
  const { fake, agent } = await openTailnet();
  const { nodeId } = fake.devices[2];
  for (const deviceId of [nodeId, "1003", "WEB", "web.example.ts.net.", "100.64.0.3", "FD7A:115C:A1E0:0::3"]) {
    expect((await agent.call("tailscale_device_get", { deviceId })).nodeId, deviceId).toBe(nodeId);
  }
  fake.devices.push(fakeDevice(9, "web", { name: "web-1.example.ts.net" }));
  const { message } = await agent.error("tailscale_device_delete", { deviceId: "web", confirm: true });
  expect(message).toMatch(/ambiguous.*web\.example\.ts\.net.*web-1\.example\.ts\.net/);
  expect(await agent.error("tailscale_device_get", { deviceId: "../keys" })).toMatchObject({ code: "not_found" });
  expect(fake.writes).toEqual([]);
});

test("a tag change shows its access diff, and is undone past a later rename", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const args = { deviceId: "db", tags: ["tag:web"] };
  const { code, access } = await agent.error("tailscale_device_tags_set", args);
  expect(code).toBe("confirmation_required");
  expect(access.gained.items).toContainEqual(expect.objectContaining({ access: "tcp:443", rule: "grants[1]" }));
  expect(access.lost.items).toContainEqual(expect.objectContaining({ access: "tcp:5432" }));
  const change = await write("tailscale_device_tags_set", args);
  expect(await write("tailscale_device_tags_set", args)).toMatchObject({ applied: false });
  await agent.call("tailscale_device_rename", { deviceId: "db", name: "Store.example.ts.net" });
  await undo(change);
  expect(fake.devices[3]).toMatchObject({ tags: ["tag:db"], name: "store.example.ts.net" });
});

test("the plan warns when the caller's own SSH path would be cut", async () => {
  const { agent } = await openTailnet({ env: { SSH_CONNECTION: "100.64.0.1 50000 100.64.0.3 22" } });
  const warnings = async (tool, args) =>
    String((await agent.call(`tailscale_${tool}`, { ...args, dryRun: true })).warnings);
  expect(await warnings("device_tags_set", { deviceId: "alice-laptop", tags: ["tag:db"] })).toContain(
    "your own SSH path",
  );
  expect(await warnings("device_expire", { deviceId: "web" })).toContain("is this host");
  expect(await warnings("user_suspend", { userId: "u1" })).toContain("you are connected from");
  expect(await warnings("device_delete", { deviceId: "db" })).not.toContain("SSH");
});

test("what widens access needs confirming, and its opposite does not", async () => {
  const { fake, agent, write } = await openTailnet();
  fake.devices[1].authorized = false;
  const pairs = [
    ["device_authorize", { deviceId: "bob-laptop" }, { authorized: false }],
    ["device_routes_set", { deviceId: "db", routes: ["192.168.1.0/24"] }, { routes: [] }],
    ["device_key_expiry_set", { deviceId: "db", keyExpiryDisabled: true }, { keyExpiryDisabled: false }],
    ["user_role_set", { userId: "bob@example.com", role: "it-admin" }, { role: "member" }],
  ] as const;
  for (const [tool, wider, narrower] of pairs) {
    expect((await agent.error(`tailscale_${tool}`, wider)).message, tool).toContain("widens access");
    expect(await write(`tailscale_${tool}`, wider)).toMatchObject({ applied: true, live: true });
    expect(await agent.call(`tailscale_${tool}`, { ...wider, ...narrower })).toMatchObject({ applied: true });
  }
  expect((await agent.error("tailscale_user_approve", { userId: "u3" })).message).toMatch(
    /widens access.*cannot be undone/,
  );
});

test("a deletion says that it is final, cannot be undone, and may be repeated", async () => {
  const { fake, agent, write } = await openTailnet();
  expect((await agent.error("tailscale_device_delete", { deviceId: "db" })).message).toContain("cannot be undone");
  const { changeId } = await write("tailscale_device_delete", { deviceId: "db" });
  expect(fake.devices).toHaveLength(3);
  expect((await agent.error("change_undo", { changeId, confirm: true })).message).toContain("cannot be undone");
  expect(await write("tailscale_device_delete", { deviceId: "db" })).toMatchObject({ applied: false });
});

test("bad routes and tags are named before anything is sent", async () => {
  const { fake, agent } = await openTailnet();
  const message = async (tool, args) => (await agent.error(tool, { deviceId: "db", confirm: true, ...args })).message;
  expect(await message("tailscale_device_routes_set", { routes: ["10.0.0.5/24"] })).toContain(
    "its network is 10.0.0.0/24",
  );
  expect(await message("tailscale_device_routes_set", { routes: ["10.0.0.0"] })).toContain("expected a CIDR");
  expect(await message("tailscale_device_tags_set", { tags: ["web"] })).toContain('"tag:web"');
  expect(fake.requests).toEqual([]);
});

test("a write that is accepted but does not take is not called live", async () => {
  const { fake, write } = await openTailnet();
  fake.intercept = ({ method }) => (method === "POST" ? {} : undefined);
  expect(await write("tailscale_device_expire", { deviceId: "db" })).toMatchObject({ live: false });
});

test("without the policy's scope, a tag change says that its effect is unknown", async () => {
  const { fake, agent } = await openTailnet();
  fake.intercept = ({ path }) =>
    path.endsWith("/acl") ? { status: 403, json: { message: "missing scope" } } : undefined;
  const error = await agent.error("tailscale_device_tags_set", { deviceId: "db", tags: ["tag:web"] });
  expect(error).toMatchObject({
    code: "confirmation_required",
    message: expect.stringMatching(/unknown.*missing scope/),
  });
});

test("lock status says that it is derived", async () => {
  const { fake, agent } = await openTailnet();
  expect(await agent.call("tailscale_tailnet_lock_status")).toMatchObject({ enabled: "unknown", total: 0 });
  fake.devices[1].tailnetLockError = "not signed";
  const status = await agent.call("tailscale_tailnet_lock_status");
  expect(status).toMatchObject({
    enabled: true,
    items: [{ name: "bob-laptop" }],
    note: expect.stringContaining("derived"),
  });
});
