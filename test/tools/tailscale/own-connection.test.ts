import { expect, test } from "vitest";
import { SAMPLE_POLICY } from "../../fakes/tailscale.js";
import { openTailnet } from "./tailnet.js";

const ADMINS = { src: ["autogroup:admin"], dst: ["*"], ip: ["*"] };
const REMOVE_RULE = { edits: [{ op: "remove", section: "grants", value: ADMINS }] };

/** Alice's laptop is 100.64.0.1, and web is 100.64.0.3. */
async function connectedOver(connection: string) {
  const tailnet = await openTailnet({
    settings: { guard: { revertUnlessKept: "5m" } },
    env: { SSH_CONNECTION: connection },
  });
  const cuts = async (tool: string, args: object) =>
    JSON.stringify(await tailnet.agent.call(`tailscale_${tool}`, { ...args, dryRun: true })).includes(
      "revertUnlessKept",
    );
  return { ...tailnet, cuts };
}

test("whatever may cut the caller's path falls under revertUnlessKept, and nothing else does", async () => {
  const { fake, cuts } = await connectedOver("100.64.0.1 50000 100.64.0.3 2222");
  fake.policy = SAMPLE_POLICY.replace('"grants"', '"postures": {"posture:a": ["custom:ok == true"]},\n$&');
  for (const [tool, theirs, others] of [
    ["acl_edit", REMOVE_RULE, { edits: [{ op: "remove", section: "hosts", name: "nas" }] }],
    ["device_tags_set", { deviceId: "alice-laptop", tags: ["tag:db"] }, { deviceId: "web", tags: ["tag:db"] }],
    ["device_authorize", { deviceId: "web", authorized: false }, { deviceId: "db", authorized: false }],
    ["device_expire", { deviceId: "alice-laptop" }, { deviceId: "bob-laptop" }],
    ["device_delete", { deviceId: "web" }, { deviceId: "db" }],
    ["user_suspend", { userId: "u1" }, { userId: "u2" }],
    ["user_role_set", { userId: "u1", role: "member" }, { userId: "u1", role: "admin" }],
    [
      "device_posture_set",
      { deviceId: "alice-laptop", attributeKey: "custom:ok", value: false },
      { deviceId: "bob-laptop", attributeKey: "custom:ok", value: false },
    ],
  ] as const) {
    expect([await cuts(tool, theirs), await cuts(tool, others)], tool).toEqual([true, false]);
  }
  fake.intercept = ({ path }) => (path.endsWith("/acl") ? { status: 403, json: { message: "no scope" } } : undefined);
  expect(await cuts("device_tags_set", { deviceId: "db", tags: ["tag:web"] })).toBe(true);
});

test.each([
  ["100.64.0.1 50000 192.168.1.5 22", true],
  ["192.168.1.6 50000 192.168.1.5 22", false],
])("the subnet router carries the connection %s: %s", async (connection, carries) => {
  const { fake, cuts } = await connectedOver(connection);
  fake.devices[3].enabledRoutes = ["192.168.1.0/24"];
  expect(await cuts("device_routes_set", { deviceId: "db", routes: [] })).toBe(carries);
  expect(await cuts("device_expire", { deviceId: "db" })).toBe(carries);
});

test("a policy edit that locks the caller out undoes itself", async () => {
  const { fake, instance, write } = await connectedOver("100.64.0.1 50000 100.64.0.3 22");
  const { expiresAt } = await write("tailscale_acl_edit", REMOVE_RULE);
  expect([fake.policy === SAMPLE_POLICY, typeof expiresAt]).toEqual([false, "string"]);
  instance.clock.advance(5 * 60_000);
  await expect.poll(() => fake.policy).toBe(SAMPLE_POLICY);
});
