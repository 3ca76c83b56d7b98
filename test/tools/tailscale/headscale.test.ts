import { expect, onTestFinished, test } from "vitest";
import { startHeadscale } from "../../fakes/headscale.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { headscaleContract } from "./headscale-contract.js";

const POLICY = `{
  // Bob also has an email address.
  "tagOwners": {"tag:web": ["alice@"], "tag:db": ["alice@"]},
  "acls": [{"action": "accept", "src": ["bob@"], "dst": ["tag:web:443"]}],
}
`;

headscaleContract(async ({ file }) => {
  const fake = await startHeadscale({
    users: [],
    ...(file !== undefined && { policyMode: "file", policy: file || undefined }),
  });
  onTestFinished(() => fake.close());
  return {
    url: fake.url,
    apiKey: fake.apiKey,
    join: async (name, key, routes) => fake.register(name, key, routes),
    startLogin: async (name) => fake.startLogin(name),
  };
});

async function openHeadscale(state = {}) {
  const fake = await startHeadscale(state);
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
  expect((await agent.call("exposure_trace", { url: "edge.tail.example.net" })).hops[0].detail).toBe(
    "edge is on the tailnet. This assumes that tail.example.net is Headscale's base_domain.",
  );
  expect(await write("tailscale_device_expire", { deviceId: "edge" })).toMatchObject({ live: true });
  expect((await agent.error("tailscale_user_delete", { userId: "alice", confirm: true })).message).toContain(
    "still has devices",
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
  expect((await error('{"acls": []}')).message).toContain("policy.mode: file");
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

test("what Headscale accepts and netwright does not understand passes lint, and tags then need confirming", async () => {
  const { fake, agent, write } = await openHeadscale();
  const policy = POLICY.replace('"acls"', '"grants": [{"src": ["bob@"], "dst": ["tag:db"], "ip": ["gre:5"]}],\n  $&');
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

test("the end of a lease on an auto approver withdraws the routes that it approved", async () => {
  const { fake, instance, write } = await openHeadscale({ policy: POLICY });
  const router = fake.addNode("router", { tags: ["tag:web"], availableRoutes: ["10.0.0.0/24"] });
  const edits = [{ op: "add", section: "autoApprovers", name: "10.0.0.0/8", value: "tag:web" }];
  await write("tailscale_acl_edit", { edits, ttl: "1h" });
  expect(router.approvedRoutes).toEqual(["10.0.0.0/24"]);
  instance.clock.advance(3_600_000);
  await expect.poll(() => [fake.policy, router.approvedRoutes]).toEqual([POLICY, []]);
});

test("a registration waits for a person", async () => {
  const { fake, instance, agent } = await openHeadscale();
  instance.configure({ ...fake.settings, guard: { approval: "human" } });
  const authId = fake.startLogin("laptop");
  const { changeId } = await agent.error("tailscale_device_register", { authId, userId: "alice", confirm: true });
  expect(fake.nodes).toEqual([]);
  expect(await instance.cli("approve", changeId, "--yes")).toMatchObject({ code: 0 });
  expect(fake.nodes).toMatchObject([{ name: "laptop", user: { name: "alice" } }]);
});

test("a release before 0.28 is refused by name, also when it has no /version", async () => {
  const { fake, agent, instance } = await openHeadscale({ version: "v0.27.1" });
  for (const tool of ["device_list", "acl_get", "key_list", "user_list"]) {
    expect((await agent.error(`tailscale_${tool}`)).message).toContain("Headscale v0.27.1 is not supported");
  }
  expect((await agent.error("tailscale_acl_lint", { policy: POLICY })).message).toContain("v0.27.1");
  expect((await instance.cli("doctor")).stdout).toContain("needs 0.28 or later");
  fake.version = undefined;
  expect((await agent.call("tailscale_device_list")).total).toBe(0);
  expect((await instance.cli("doctor")).stdout).toContain("version could not be read");
  const old = { ...fake.addNode("web"), tags: undefined, validTags: ["tag:web"] };
  fake.intercept = ({ path }) => (path.endsWith("/node") ? { json: { nodes: [old] } } : undefined);
  expect((await agent.error("tailscale_device_list")).message).toContain("0.27 or older is not supported");
});

test("0.28 cannot check a policy, so netwright holds it to that release's rules", async () => {
  const { agent, write } = await openHeadscale({ version: "v0.28.0", policy: POLICY });
  const edit = (section, value) => ({ edits: [{ op: "add", section, value }] });
  const grant = edit("grants", { src: ["bob@"], dst: ["tag:db"], ip: ["*"] });
  expect((await agent.error("tailscale_acl_edit", { ...grant, dryRun: true })).message).toContain(
    'Headscale 0.28 does not support "grants"',
  );
  expect((await agent.call("tailscale_acl_lint")).notChecked).toContain("only when it is saved");
  const acl = edit("acls", { action: "accept", src: ["bob@"], dst: ["tag:db:22"] });
  expect(await write("tailscale_acl_edit", acl)).toMatchObject({ applied: true });
});

test.each(["v0.28.0", "v0.29.2"])("%s registers a node and turns its expiry off in its own way", async (version) => {
  const { fake, agent, write, undo } = await openHeadscale({ version });
  const node = fake.addNode("laptop", { expiry: new Date(Date.now() + 86_400_000).toISOString() });
  await write("tailscale_device_key_expiry_set", { deviceId: "laptop", keyExpiryDisabled: true });
  expect(await agent.call("tailscale_device_get", { deviceId: "laptop" })).toMatchObject({ keyExpiryDisabled: true });
  await write("tailscale_device_expire", { deviceId: "laptop" });
  const login = await write("tailscale_device_register", { authId: fake.startLogin("laptop"), userId: "alice" });
  expect(node.expiry).toBeNull();
  await undo(login);
  expect([fake.nodes, Date.parse(node.expiry) <= Date.now()]).toEqual([[node], true]);
});
