import { expect, onTestFinished, test } from "vitest";
import { startHeadscale } from "../../fakes/headscale.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";

const POLICY = `{
  // Bob also has an email address.
  "tagOwners": {"tag:web": ["alice@"], "tag:db": ["alice@"]},
  "acls": [{"action": "accept", "src": ["bob@"], "dst": ["tag:web:443"]}],
}
`;

async function openHeadscale() {
  const fake = await startHeadscale();
  onTestFinished(() => fake.close());
  const instance = newInstance(fake.settings);
  const agent = await connect(instance, ["--toolsets", "all"]);
  const write = (name: string, args: object) => agent.call(name, { ...args, confirm: true });
  return { fake, instance, agent, write, undo: ({ changeId }) => write("change_undo", { changeId }) };
}

test("what Headscale lacks is not listed", async () => {
  const { agent } = await openHeadscale();
  const names = await agent.toolNames();
  expect(names).toEqual(
    expect.arrayContaining(["tailscale_device_routes_set", "tailscale_acl_edit", "tailscale_user_create"]),
  );
  expect(names.filter((name) => /^tailscale_.*(dns|webhook|posture|log|invite|service|authorize)/.test(name))).toEqual(
    [],
  );
  expect(await agent.error("tailscale_webhook_list")).toMatchObject({ code: "not_configured" });
});

test("a node is registered, tagged and given access, and each step is undone", async () => {
  const { fake, instance, agent, write, undo } = await openHeadscale();
  fake.addNode("bob-laptop", { user: fake.users[1] });
  const allowed = async (port) =>
    (await agent.call("tailscale_acl_check", { checks: [{ src: "bob-laptop", dst: "web", port }] })).results[0].allowed;
  const { key } = await write("tailscale_key_create", { user: "alice" });
  const node = fake.register("web", instance.read(key.reference.replace("file:", "")));
  expect(await allowed(22)).toBe(true);

  await write("tailscale_acl_set", { policy: POLICY });
  const first = await agent.error("tailscale_device_tags_set", { deviceId: "web", tags: ["tag:web"] });
  expect(first.message).toContain("cannot be undone");
  await write("tailscale_device_tags_set", { deviceId: "web", tags: ["tag:web"] });
  expect([await allowed(443), await allowed(22)]).toEqual([true, false]);

  const value = { action: "accept", src: ["bob@"], dst: ["tag:db:22"] };
  const changes = [
    await write("tailscale_acl_edit", { edits: [{ op: "add", section: "acls", value }] }),
    await write("tailscale_device_tags_set", { deviceId: node.id, tags: ["tag:db"] }),
  ];
  expect(await allowed(22)).toBe(true);
  for (const change of changes) await undo(change);
  expect([fake.policy, node.tags]).toEqual([POLICY, ["tag:web"]]);
});

test("keys are listed without their secrets, also in a fresh process", async () => {
  const { fake, instance, agent, write } = await openHeadscale();
  expect((await agent.error("tailscale_key_create", { confirm: true })).message).toContain('"user" or "tags"');
  const { keyId } = await write("tailscale_key_create", { user: "bob@example.com", reusable: true });
  fake.register("laptop", fake.keys[0].key);
  const shown = await Promise.all([
    instance.cli("call", "tailscale_key_list"),
    instance.cli("call", "tailscale_device_get", '{"deviceId":"laptop"}'),
  ]);
  for (const { stdout } of shown) expect(stdout).toContain("bob@example.com");
  expect(JSON.stringify(shown) + agent.seen).not.toContain(fake.keys[0].key);
  await write("tailscale_key_delete", { keyId });
  expect(() => fake.register("another", fake.keys[0].key)).toThrow("invalid");
});

test("routes, names, expiry, deletion and users", async () => {
  const { fake, agent, write, undo } = await openHeadscale();
  const node = fake.addNode("router", { availableRoutes: ["0.0.0.0/0", "::/0"] });
  const exit = { deviceId: "router", routes: ["0.0.0.0/0"] };
  const approval = await write("tailscale_device_routes_set", exit);
  expect(await write("tailscale_device_routes_set", exit)).toMatchObject({ applied: false });
  expect(await agent.call("tailscale_status")).toMatchObject({ backend: "Headscale", exitNodes: 1, expired: 0 });
  await undo(approval);
  expect((await agent.call("tailscale_device_routes_get", { deviceId: "router" })).enabledRoutes).toEqual([]);
  await write("tailscale_device_rename", { deviceId: "router", name: "edge" });
  expect(node.givenName).toBe("edge");
  expect(await write("tailscale_device_expire", { deviceId: "edge" })).toMatchObject({ live: true });
  expect((await agent.error("tailscale_user_delete", { userId: "alice", confirm: true })).message).toContain(
    "user not empty",
  );
  await write("tailscale_device_delete", { deviceId: "edge" });
  expect(fake.nodes).toEqual([]);

  const carol = await agent.call("tailscale_user_create", { name: "carol" });
  expect(await agent.call("tailscale_user_get", { userId: carol.userId })).toMatchObject({ loginName: "carol@" });
  await undo(carol);
  expect((await agent.call("tailscale_user_list")).total).toBe(2);
});

test("a rejected policy, a policy kept in a file and someone else's edit all leave it as it is", async () => {
  const { fake, agent } = await openHeadscale();
  fake.policy = POLICY;
  const error = (policy) => agent.error("tailscale_acl_set", { policy, confirm: true });
  expect((await error(POLICY.replace("tag:web:443", "tag:x:443"))).message).toContain('tag not found: "tag:x"');
  fake.policyMode = "file";
  expect((await error('{"acls": []}')).message).toContain("modes other than 'database'");
  fake.policyMode = "database";
  fake.intercept = ({ path }) => {
    if (path.endsWith("/check")) fake.policy = `// theirs\n${POLICY}`;
  };
  expect(await error('{"acls": []}')).toMatchObject({ code: "conflict" });
  expect(fake.policy).toContain("theirs");
});

test("no route may lead to Headscale's own port", async () => {
  const { fake, agent } = await openHeadscale();
  const error = await agent.error("add_service", { host: "control.test", port: Number(new URL(fake.url).port) });
  expect(error).toMatchObject({ code: "denied", message: expect.stringContaining("Headscale's API") });
});

test("a policy that only Tailscale would reject is written and passes lint, and tags then need confirming", async () => {
  const { fake, agent, write } = await openHeadscale();
  const ssh = '"ssh": [{"action": "accept", "src": ["*"], "dst": ["tag:db"], "users": ["root"]}],';
  const policy = POLICY.replace('"acls"', `${ssh}\n  $&`);
  await write("tailscale_acl_set", { policy });
  expect(fake.policy).toBe(policy);
  const lint = await agent.call("tailscale_acl_lint");
  expect([lint.valid, lint.warnings[0].message]).toEqual([true, expect.stringContaining("Headscale accepts this")]);
  expect((await agent.call("tailscale_acl_lint", { policy: policy.replace("web:443", "wbe:443") })).valid).toBe(false);

  fake.addNode("server", { tags: ["tag:web"] });
  expect(await agent.error("tailscale_device_tags_set", { deviceId: "server", tags: ["tag:db"] })).toMatchObject({
    code: "confirmation_required",
    message: expect.stringContaining("may do more than is shown"),
  });
});
