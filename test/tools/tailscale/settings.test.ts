import { expect, test } from "vitest";
import { daysFromNow } from "../../fakes/tailscale.js";
import { openTailnet } from "./tailnet.js";

test("emptying the nameservers says that MagicDNS goes off, and undo brings both back", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const before = structuredClone(fake.dns);
  expect((await agent.error("tailscale_dns_nameservers_set", { dns: [] })).message).toContain("MagicDNS off");
  const change = await write("tailscale_dns_nameservers_set", { dns: [] });
  expect(fake.dns).toMatchObject({ nameservers: [], preferences: { magicDNS: false } });
  await undo(change);
  expect(fake.dns).toEqual(before);
});

test("split DNS changes only the domains that are named", async () => {
  const { agent, write, undo } = await openTailnet();
  const first = await agent.call("tailscale_dns_splitdns_set", { splitDns: { "Bücher.example": ["10.0.0.1"] } });
  await agent.call("tailscale_dns_splitdns_set", {
    splitDns: { "b.example": ["10.0.0.2"], "c.example": ["10.0.0.3"] },
  });
  await write("tailscale_dns_splitdns_set", { splitDns: { "c.example": null } });
  const domains = async () => Object.keys((await agent.call("tailscale_dns_splitdns_get")).splitDns);
  expect(await domains()).toEqual(["xn--bcher-kva.example", "b.example"]);
  await undo(first);
  expect(await domains()).toEqual(["b.example"]);
});

test("the DNS configuration keeps the parts that are not given", async () => {
  const { fake, write } = await openTailnet();
  await write("tailscale_dns_configuration_set", { overrideLocalDNS: true });
  expect(fake.dns).toMatchObject({
    nameservers: [{ address: "9.9.9.9" }],
    preferences: { magicDNS: true, overrideLocalDNS: true },
  });
});

test("a setting is undone past a change to another, but not past a change to itself", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const approval = await write("tailscale_tailnet_settings_update", { devicesApprovalOn: true });
  const { changeId } = await write("tailscale_tailnet_settings_update", { devicesKeyDurationDays: 30 });
  fake.settings.devicesKeyDurationDays = 7;
  await undo(approval);
  expect(await agent.error("change_undo", { changeId, confirm: true })).toMatchObject({ code: "conflict" });
  expect(fake.settings).toMatchObject({ devicesApprovalOn: false, devicesKeyDurationDays: 7 });
});

test("contacts that were already set are rolled back when a later one is refused", async () => {
  const { fake, agent } = await openTailnet();
  fake.intercept = ({ path }) => (path.endsWith("/security") ? { status: 400, json: { message: "no" } } : undefined);
  const args = { account: "a@example.com", security: "s@example.com", confirm: true };
  expect(await agent.error("tailscale_tailnet_contacts_set", args)).toMatchObject({ rolledBack: true });
  expect(fake.contacts.account.email).toBe("alice@example.com");
});

test("a posture attribute needs confirming only when the policy tests it", async () => {
  const policy = '{"postures": {"posture:ok": ["custom:managed == true"]}}';
  const { agent } = await openTailnet({ state: { policy } });
  const args = { deviceId: "web", value: true };
  await agent.call("tailscale_device_posture_set", { ...args, attributeKey: "custom:rack" });
  expect(await agent.error("tailscale_device_posture_set", { ...args, attributeKey: "custom:managed" })).toMatchObject({
    code: "confirmation_required",
  });
  expect((await agent.call("tailscale_device_posture_get", { deviceId: "web" })).attributes).toEqual({
    "node:os": "linux",
    "custom:rack": true,
  });
});

test("users are filtered, and a suspension is undone", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  fake.users.push({ id: "u4", loginName: "guest@example.org", type: "shared", role: "member", status: "active" });
  const ids = async (filter) => (await agent.call("tailscale_user_list", filter)).items.map(({ id }) => id);
  expect(await ids({ type: "shared" })).toEqual(["u4"]);
  expect(await ids({ role: "owner", type: "all" })).toEqual(["u1"]);
  const change = await write("tailscale_user_suspend", { userId: "bob@example.com" });
  expect(await ids({ status: "suspended" })).toEqual(["u2"]);
  await undo(change);
  expect(await ids({ status: "suspended" })).toEqual([]);
});

test("the audit log is newest first, and does not carry whole policies", async () => {
  const { fake, agent } = await openTailnet();
  const entry = (days, action) => ({
    eventTime: daysFromNow(days),
    action,
    actor: { loginName: "bob@example.com" },
    new: "x".repeat(50_000),
  });
  fake.auditLog.push(entry(-3, "CREATE"), entry(-0.5, "UPDATE"), entry(-0.1, "DELETE"));
  const { items } = await agent.call("tailscale_audit_log");
  expect(items).toMatchObject([{ action: "DELETE", actor: "bob@example.com" }, { action: "UPDATE" }]);
  expect(items[0].new).toContain("more characters");
  expect((await agent.call("tailscale_audit_log", { start: "7d" })).total).toBe(3);
});

test("a resolver stays marked for exit nodes through a write and its undo", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const marked = (address) => ({ address, useWithExitNode: true });
  Object.assign(fake.dns, {
    nameservers: [marked("9.9.9.9")],
    splitDNS: { "a.example": [marked("10.0.0.1")], "b.example": [{ address: "10.0.0.2" }] },
  });
  const original = structuredClone(fake.dns);
  for (const [tool, args] of [
    ["splitdns", { splitDns: { "a.example": null } }],
    ["splitdns", { splitDns: { "a.example": ["10.0.0.9"] } }],
    ["splitdns", { splitDns: { "c.example": ["10.0.0.3"] }, replace: true }],
    ["nameservers", { dns: ["1.1.1.1"] }],
    ["nameservers", { dns: [] }],
  ]) {
    await undo(await write(`tailscale_dns_${tool}_set`, args));
    expect(fake.dns).toEqual(original);
  }
  await write("tailscale_dns_nameservers_set", { dns: ["1.1.1.1", "9.9.9.9"] });
  expect(fake.dns.nameservers).toEqual([{ address: "1.1.1.1" }, marked("9.9.9.9")]);
  expect(await agent.call("tailscale_dns_nameservers_get")).toEqual({ dns: ["1.1.1.1", "9.9.9.9"] });
});
