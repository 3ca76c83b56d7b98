import { expect, test } from "vitest";
import { SAMPLE_POLICY } from "../../fakes/tailscale.js";
import { openTailnet } from "./tailnet.js";

const withTests = (tests: object[]) =>
  SAMPLE_POLICY.replace('"futureSetting"', `"tests": ${JSON.stringify(tests)},\n\t$&`);

test("the policy comes with its comments, by section, and in parts when it is large", async () => {
  const { fake, agent } = await openTailnet();
  expect((await agent.call("tailscale_acl_get")).policy).toBe(SAMPLE_POLICY);
  expect((await agent.call("tailscale_acl_get", { section: "Groups" })).items).toEqual([
    { name: "group:eng", line: 5, value: ["bob@example.com"] },
  ]);
  expect((await agent.error("tailscale_acl_get", { section: "acls" })).hint).toContain("grants");

  fake.policy = JSON.stringify({
    hosts: Object.fromEntries(Array.from({ length: 3000 }, (_, n) => [`hôte-${n}`, "10.0.0.1"])),
  });
  let page = await agent.call("tailscale_acl_get");
  let text = page.part;
  while (page.nextCursor) text += (page = await agent.call("tailscale_acl_get", { cursor: page.nextCursor })).part;
  expect(text).toBe(fake.policy);
});

test("checks are answered in order, from fresh state, with rule and line", async () => {
  const { fake, agent } = await openTailnet();
  const checks = [
    { src: "bob@example.com", dst: "web", port: 443 },
    { src: "alice-laptop", dst: "web", sshUser: "root" },
    { src: "100.64.0.2", dst: "tag:db", port: 5432, proto: "tcp" },
  ];
  const results = async (policy?) => (await agent.call("tailscale_acl_check", { checks, policy })).results;
  expect(await results()).toMatchObject([
    { allowed: true, rule: "grants[1]", line: 19 },
    { action: "deny" },
    { allowed: false },
  ]);
  fake.users[1].role = "admin";
  expect((await results())[2]).toMatchObject({ allowed: true, rule: "grants[0]" });
  expect((await results({ grants: [] }))[0].allowed).toBe(false);
  const flawed = await agent.call("tailscale_acl_check", {
    checks,
    policy: SAMPLE_POLICY.replace("tcp:443", "tcp:http"),
  });
  expect(flawed.warning).toContain("errors");
});

test("the map counts ports that are not understood as any port", async () => {
  const { agent } = await openTailnet({ state: { policy: SAMPLE_POLICY.replace("tcp:443", "tcp:https") } });
  expect(JSON.stringify((await agent.call("exposure_map", { port: 22 })).items)).toContain("tcp:https");
});

test("a thousand checks all get their answer", async () => {
  const { agent } = await openTailnet();
  const checks = Array.from({ length: 1000 }, (_, port) => ({ src: "bob-laptop", dst: "web", port: port + 1 }));
  const { results } = await agent.call("tailscale_acl_check", { checks });
  expect(results.map(({ allowed }) => allowed)).toEqual(checks.map(({ port }) => port === 443));
});

test("lint gives the line of a syntax error and of a failing test", async () => {
  const { agent } = await openTailnet();
  const lint = (policy) => agent.call("tailscale_acl_lint", { policy });
  expect(await lint('{\n"grants": [\n}')).toMatchObject({ valid: false, errors: [{ line: 3 }] });
  expect(await lint("")).toMatchObject({ valid: false });
  expect(await lint(withTests([{ src: "bob@example.com", accept: ["tag:db:5432"] }]))).toMatchObject({
    valid: false,
    errors: [{ line: 22 }],
  });
  expect(await lint(undefined)).toMatchObject({ valid: true });
});

test("lint works when the API is down, and says what it could not check", async () => {
  const { fake, agent } = await openTailnet();
  await fake.close();
  const lint = (policy) => agent.call("tailscale_acl_lint", { policy });
  const needsDevices = await lint(
    withTests([
      { src: "alice@example.com", accept: ["100.64.0.3:22"] },
      { src: "group:eng", accept: ["100.64.0.3:443"] },
    ]),
  );
  expect(needsDevices).toMatchObject({ valid: true, notChecked: expect.stringContaining("Cannot reach Tailscale") });
  expect(JSON.stringify(needsDevices.warnings)).toContain("Undecided without the tailnet");
  expect((await lint(SAMPLE_POLICY.replace('["tag:db"]', '["tag:dv"]'))).valid).toBe(false);
  const failing = { tagOwners: { "tag:a": [] }, grants: [], tests: [{ src: "tag:a", accept: ["tag:a:22"] }] };
  expect((await lint(failing)).valid).toBe(false);
  expect(await agent.error("tailscale_acl_lint")).toMatchObject({ code: "unavailable" });
});

test("the diff names who loses access, and the lock-out", async () => {
  const { fake, agent } = await openTailnet({ env: { SSH_CONNECTION: "100.64.0.1 50000 100.64.0.3 22" } });
  const diff = await agent.call("tailscale_acl_diff", {
    policy: SAMPLE_POLICY.replace(/.*"autogroup:admin"\], "dst".*\n/, ""),
  });
  expect(diff).toMatchObject({
    widens: false,
    locksOut: true,
    lost: { items: [{ src: { names: ["autogroup:admin"] } }] },
  });
  expect(String(diff.warnings)).toMatch(/your own SSH path.*admins' access/);
  expect(fake.writes).toEqual([]);
});

test("the server's verdict is read from the body of its 200", async () => {
  const { fake, agent } = await openTailnet();
  expect(await agent.call("tailscale_acl_validate", { policy: SAMPLE_POLICY })).toEqual({
    valid: true,
    errors: [],
    warnings: [],
  });
  fake.intercept = () => ({
    json: { message: "test(s) failed", data: [{ user: "bob@example.com", errors: ["want: Drop"] }] },
  });
  expect(await agent.call("tailscale_acl_test", { policy: [{ src: "bob@example.com" }] })).toMatchObject({
    valid: false,
    errors: ["bob@example.com: want: Drop"],
  });
});
