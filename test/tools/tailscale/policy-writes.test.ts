import { expect, test } from "vitest";
import { policyData } from "../../fakes/tailscale-routing.js";
import { SAMPLE_POLICY } from "../../fakes/tailscale.js";
import { openTailnet } from "./tailnet.js";

const GRANT = { src: ["group:eng"], dst: ["tag:db"], ip: ["tcp:5432"] };
const ADD_GRANT = { edits: [{ op: "add", section: "grants", value: GRANT }] };
const WIDER = SAMPLE_POLICY.replace('"tcp:443"', '"*"');
const THEIRS = SAMPLE_POLICY.replace("second floor", "third floor");

test("a replacement is validated first, sent under If-Match, and undone byte for byte", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const { etag } = fake;
  expect(await agent.error("tailscale_acl_set", { policy: WIDER })).toMatchObject({
    code: "confirmation_required",
    access: { widens: true },
  });
  const change = await write("tailscale_acl_set", { policy: `\uFEFF${WIDER}` });
  expect(fake.policy).toBe(WIDER);
  const posts = fake.requests.filter(({ method }) => method === "POST").slice(-2);
  expect(posts).toMatchObject([{ path: "/api/v2/tailnet/-/acl/validate" }, { headers: { "if-match": etag } }]);
  await undo(change);
  expect(fake.policy).toBe(SAMPLE_POLICY);
});

test("a policy sent as an object keeps the comments, and a dropped section is pointed out", async () => {
  const { fake, agent, write } = await openTailnet();
  const { grants: _grants, ...rest } = policyData(SAMPLE_POLICY);
  const acls = [{ action: "accept", src: ["*"], dst: ["tag:db:22"] }];
  await write("tailscale_acl_set", { policy: policyData(WIDER) });
  expect(fake.policy).toBe(WIDER);
  const policy = { ...rest, acls };
  expect((await agent.error("tailscale_acl_set", { policy })).message).toMatch(/removed: grants.*widens access/);
  for (const tool of ["validate", "test", "preview", "diff"]) {
    const { warnings } = await agent.call(`tailscale_acl_${tool}`, { policy });
    expect(String(warnings), tool).toContain("removed: grants (3 entries)");
  }
  const change = await write("tailscale_acl_set", { policy: JSON.stringify(policy) });
  expect(change.summary).toContain("removing grants (3 entries)");
  expect(String(change.warnings)).toContain("lacks 5 comments");
});

test("a replacement that leaves out all rules does not throw the tailnet open, even when confirmed", async () => {
  const { fake, agent } = await openTailnet();
  const rest = { ...policyData(SAMPLE_POLICY), grants: undefined };
  for (const policy of [rest, JSON.stringify(rest), { ...rest, grants: null }]) {
    expect(await agent.error("tailscale_acl_set", { policy, confirm: true })).toMatchObject({
      code: "invalid_input",
      message: expect.stringContaining("allows everything"),
    });
  }
  expect(fake.writes).toEqual([]);
});

test("an approved edit is applied only while it gives the access that was shown", async () => {
  const { fake, agent, instance } = await openTailnet({ settings: { guard: { approval: "human" } } });
  const request = () => agent.error("tailscale_acl_edit", { ...ADD_GRANT, confirm: true });
  const stale = await request();
  fake.policy = SAMPLE_POLICY.replace('["bob@example.com"]', '["bob@example.com", "carol@example.com"]');
  expect((await instance.cli("approve", stale.changeId, "--yes")).stderr).toContain("has changed since");
  expect(fake.writes).toEqual([]);

  const { changeId } = await request();
  fake.policy = fake.policy.replace("// Admins reach", '{"src": ["tag:db"], "dst": ["nas"], "ip": ["445"]},\n$&');
  await instance.cli("approve", changeId, "--yes");
  expect(policyData(fake.policy).grants).toHaveLength(5);
});

test.each(["before", "after"])("a batch has one access diff, with its tag change %s its policy edit", async (order) => {
  const { agent } = await openTailnet();
  const edits = [
    { op: "add", section: "tagOwners", name: "tag:site" },
    { op: "add", section: "grants", value: { src: ["group:eng"], dst: ["tag:site"], ip: ["tcp:443", "tcp:22"] } },
  ];
  const changes = [
    { tool: "tailscale_acl_edit", args: { edits } },
    { tool: "tailscale_device_tags_set", args: { deviceId: "web", tags: ["tag:site"] } },
  ];
  const { access, diff } = await agent.call("change_batch", {
    changes: order === "after" ? changes : changes.toReversed(),
    dryRun: true,
  });
  expect(access.gained.items).toMatchObject([{ src: { devices: 1 }, dst: { devices: 1 }, access: "tcp:22" }]);
  expect(access.lost.items).toContainEqual(expect.objectContaining({ access: "tcp:5432" }));
  expect(access.lost.items).not.toContainEqual(
    expect.objectContaining({ dst: expect.objectContaining({ devices: 1 }), access: "tcp:443" }),
  );
  expect(diff).not.toContain("batch");
});

test("what Tailscale rejects with a 200 is not written, and its warnings do not stop a write", async () => {
  const { fake, agent, write } = await openTailnet();
  const bad = await agent.error("tailscale_acl_set", {
    policy: SAMPLE_POLICY.replace('["tag:db"]', '["tag:dv"]'),
    confirm: true,
  });
  expect(bad).toMatchObject({ code: "invalid_input", message: expect.stringContaining('tag not found: "tag:dv"') });
  expect(fake.writes).toEqual([]);
  const json = { message: "warning(s) found", data: [{ user: "group:x@example.com", warnings: ["not syncing"] }] };
  fake.intercept = ({ path }) => (path.endsWith("/validate") ? { json } : undefined);
  expect((await write("tailscale_acl_set", { policy: WIDER })).warnings).toContain("group:x@example.com: not syncing");
});

test.each([
  ["while the plan is made", "/acl/validate"],
  ["just before the write", "/acl"],
])("someone else's edit %s is not overwritten", async (_when, ending) => {
  const { fake, agent } = await openTailnet();
  fake.intercept = ({ method, path }) => {
    if (method === "POST" && path.endsWith(ending)) fake.policy = THEIRS;
  };
  expect(await agent.error("tailscale_acl_set", { policy: WIDER, confirm: true })).toMatchObject({ code: "conflict" });
  expect(fake.policy).toBe(THEIRS);
});

test("nor is one made after a preview, after a read, or while approval is pending", async () => {
  const { fake, agent, instance } = await openTailnet();
  const { etag } = await agent.call("tailscale_acl_get");
  await agent.call("tailscale_acl_set", { policy: WIDER, dryRun: true });
  fake.policy = THEIRS;
  const confirmed = { policy: WIDER, confirm: true };
  expect(await agent.error("tailscale_acl_set", confirmed)).toMatchObject({
    code: "conflict",
    diff: expect.stringContaining("third floor"),
  });
  expect(await agent.error("tailscale_acl_set", { ...confirmed, etag })).toMatchObject({ code: "conflict" });

  instance.configure({ guard: { approval: "human" } });
  const { changeId } = await agent.error("tailscale_acl_set", confirmed);
  fake.policy = SAMPLE_POLICY;
  expect((await instance.cli("approve", changeId, "--yes")).stderr).toContain("has changed");
  expect(fake.writes).toEqual([]);
});

test.each([
  ["LF", SAMPLE_POLICY],
  ["CRLF", SAMPLE_POLICY.replaceAll("\n", "\r\n")],
])("each sort of edit changes only its entry, and is undone byte for byte (%s)", async (_ends, policy) => {
  const { fake, write, undo } = await openTailnet({ state: { policy } });
  const data = policyData(policy);
  const assertion = { src: "group:eng", accept: ["tag:web:443"] };
  const cases = [
    [[{ op: "add", section: "grants", value: GRANT, index: 1 }], { grants: data.grants.toSpliced(1, 0, GRANT) }],
    [[{ op: "remove", section: "grants", value: data.grants[1] }], { grants: data.grants.toSpliced(1, 1) }],
    [[{ op: "add", section: "tests", value: assertion }], { tests: [assertion] }],
    [[{ op: "remove", section: "groups", name: "eng", value: "bob@example.com" }], { groups: { "group:eng": [] } }],
    [
      [{ op: "add", section: "tagOwners", name: "tag:ci", value: ["group:eng"] }],
      { tagOwners: { ...data.tagOwners, "tag:ci": ["group:eng"] } },
    ],
    [[{ op: "remove", section: "hosts", name: "printer" }], { hosts: { nas: "192.168.1.10" } }],
    [
      [
        { op: "remove", section: "hosts", name: "nas" },
        { op: "add", section: "hosts", name: "nas", value: "10.0.0.1" },
      ],
      { hosts: { ...data.hosts, nas: "10.0.0.1" } },
    ],
    [
      [
        { op: "remove", section: "groups", name: "eng" },
        { op: "add", section: "groups", name: "eng", value: "carol@example.com" },
      ],
      { groups: { "group:eng": ["carol@example.com"] } },
    ],
  ] as const;
  for (const [edits, changed] of cases) {
    const change = await write("tailscale_acl_edit", { edits });
    expect(policyData(fake.policy)).toEqual({ ...data, ...changed });
    expect(fake.policy).toContain("// Admins reach everything.");
    expect(await write("tailscale_acl_edit", { edits })).toMatchObject({ applied: false });
    await undo(change);
    expect(fake.policy).toBe(policy);
  }
});

test("an edit and its undo leave other people's edits alone", async () => {
  const { fake, write, undo } = await openTailnet();
  fake.intercept = ({ path }) => {
    if (path.endsWith("/validate")) fake.policy = THEIRS;
  };
  const removal = await write("tailscale_acl_edit", {
    edits: [{ op: "remove", section: "grants", value: policyData(THEIRS).grants[1] }],
  });
  expect(fake.policy).toContain("third floor");
  expect(fake.policy).not.toContain("Engineers reach the site");
  fake.policy = fake.policy.replace("1.10", "1.11");
  await undo(removal);
  expect(fake.policy).toBe(THEIRS.replace("1.10", "1.11"));
});

test("temporary access ends on time although the policy was edited meanwhile", async () => {
  const { fake, write, instance } = await openTailnet();
  await write("tailscale_acl_edit", { ...ADD_GRANT, ttl: "10m" });
  expect(policyData(fake.policy).grants).toContainEqual(GRANT);
  fake.policy = fake.policy.replace("second floor", "third floor");
  instance.clock.advance(600_000);
  await expect.poll(() => fake.policy).toBe(THEIRS);
});

test("removing the last rule leaves the empty list, in the section's own spelling", async () => {
  const rule = { action: "accept", src: ["*"], dst: ["*:*"] };
  const { fake, write } = await openTailnet({ state: { policy: JSON.stringify({ ACLs: [rule, rule] }) } });
  const { warnings } = await write("tailscale_acl_edit", { edits: [{ op: "remove", section: "acls", value: rule }] });
  expect(policyData(fake.policy)).toEqual({ ACLs: [] });
  expect(String(warnings)).toContain("all of the admins' access");
});

test("an index removes only the rule that was read, and a missed removal is pointed out", async () => {
  const { fake, agent, write } = await openTailnet();
  const edits = [{ op: "remove", section: "grants", index: 1 }];
  expect((await agent.error("tailscale_acl_edit", { edits })).message).toContain("etag");
  const { etag } = await agent.call("tailscale_acl_get", { section: "grants" });
  await write("tailscale_acl_edit", { edits, etag });
  expect(await agent.error("tailscale_acl_edit", { edits, etag, confirm: true })).toMatchObject({ code: "conflict" });
  expect(policyData(fake.policy).grants).toHaveLength(2);
  const missed = await write("tailscale_acl_edit", {
    edits: [{ op: "remove", section: "groups", name: "eng", value: "bop@example.com" }],
  });
  expect(missed).toMatchObject({ applied: false, warnings: [expect.stringContaining("bop@example.com")] });
});

test("the edits of a batch build on one another, and are undone together", async () => {
  const { fake, write, undo } = await openTailnet();
  const edit = (each) => ({ tool: "tailscale_acl_edit", args: { edits: [{ op: "add", ...each }] } });
  const change = await write("change_batch", {
    changes: [
      edit({ section: "tagOwners", name: "tag:ci", value: "group:eng" }),
      edit({ section: "grants", value: { ...GRANT, src: ["tag:ci"] } }),
      { tool: "tailscale_device_tags_set", args: { deviceId: "web", tags: ["tag:ci"] } },
    ],
  });
  expect(fake.devices[2].tags).toEqual(["tag:ci"]);
  await undo(change);
  expect(fake.devices[2].tags).toEqual(["tag:web"]);
  expect(fake.policy).toBe(SAMPLE_POLICY);
});

test("the DERP map is written into the policy, whose other sections stay", async () => {
  const { fake, agent, write, undo } = await openTailnet();
  const region = { regionId: 900, regionCode: "home", nodes: [] };
  const change = await write("tailscale_derp_map_set", { regions: [region], omitDefaultRegions: true });
  const derpMap = { Regions: { 900: region }, OmitDefaultRegions: true };
  expect(policyData(fake.policy)).toEqual({ ...policyData(SAMPLE_POLICY), derpMap });
  expect(await agent.call("tailscale_derp_map")).toEqual({ derpMap });
  fake.policy = fake.policy.replace("second floor", "third floor");
  await undo(change);
  expect(fake.policy).toBe(THEIRS);
});

test("an edit does not overwrite someone else's edit of the same entry", async () => {
  const { fake, agent } = await openTailnet();
  const theirs = SAMPLE_POLICY.replace("1.10", "1.11");
  fake.intercept = ({ path }) => {
    if (path.endsWith("/validate")) fake.policy = theirs;
  };
  const edits = [{ op: "remove", section: "hosts", name: "nas" }];
  expect(await agent.error("tailscale_acl_edit", { edits, confirm: true })).toMatchObject({ code: "conflict" });
  expect(fake.policy).toBe(theirs);
});

test("the first rule says that allow-all ends, and its undo that it begins again", async () => {
  const { agent, write, undo } = await openTailnet({ state: { policy: '{"tagOwners": {"tag:db": []}}' } });
  const edits = [{ op: "add", section: "grants", value: { src: ["autogroup:admin"], dst: ["*"], ip: ["*"] } }];
  expect((await agent.error("tailscale_acl_edit", { edits })).message).toContain("Allow-all ends");
  const change = await write("tailscale_acl_edit", { edits });
  expect(String(change.warnings)).toContain("Allow-all ends");
  expect(String((await undo(change)).warnings)).toContain("Allow-all begins");
});

test("auto approvers are edited in place, in the policy's own spelling", async () => {
  const policy = SAMPLE_POLICY.replace(
    '"futureSetting"',
    '"AutoApprovers": {"Routes": {"10.0.0.0/8": ["tag:db"]}},\n\t$&',
  );
  const { fake, agent, write, undo } = await openTailnet({ state: { policy } });
  const add = (name) => ({ op: "add", section: "autoApprovers", name, value: "tag:web" });
  const change = await write("tailscale_acl_edit", { edits: ["10.0.0.0/8", "exitNode", "svc:wiki"].map(add) });
  expect(policyData(fake.policy).AutoApprovers).toEqual({
    Routes: { "10.0.0.0/8": ["tag:db", "tag:web"] },
    exitNode: ["tag:web"],
    services: { "svc:wiki": ["tag:web"] },
  });
  expect(change.access.permissions.total).toBe(3);
  await undo(change);
  expect(fake.policy).toBe(policy);
  expect((await agent.error("tailscale_acl_edit", { edits: [add("routes")] })).message).toContain('"exitNode"');
});

test("a leased rule that is moved to another port still ends", async () => {
  const { fake, instance, write } = await openTailnet();
  await write("tailscale_acl_edit", { ...ADD_GRANT, ttl: "1h" });
  const moved = { ...GRANT, ip: ["tcp:5433"] };
  await write("tailscale_acl_edit", {
    edits: [
      { op: "remove", section: "grants", value: GRANT },
      { op: "add", section: "grants", value: moved },
    ],
  });
  expect(policyData(fake.policy).grants).toContainEqual(moved);
  instance.clock.advance(3_600_000);
  await expect.poll(() => policyData(fake.policy)).toEqual(policyData(SAMPLE_POLICY));
});

test("a grant that lands after its error still ends with its lease", async () => {
  const { fake, agent, instance } = await openTailnet();
  const land = fake.landLate();
  await agent.error("tailscale_acl_edit", { ...ADD_GRANT, ttl: "10m", confirm: true });
  expect(instance.journal().at(-1).status).toBe("unknown");
  await land();
  expect(policyData(fake.policy).grants).toContainEqual(GRANT);
  instance.clock.advance(10 * 60_000);
  await expect.poll(() => fake.policy).toBe(SAMPLE_POLICY);
});
