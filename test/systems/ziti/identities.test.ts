import fc from "fast-check";
import { expect, test } from "vitest";
import { textFilter } from "../../../src/systems/ziti/api/filter.js";
import { parseZitiFilter } from "../../fakes/ziti-filter.js";
import { ok } from "../../fakes/ziti-management.js";
import { Holder } from "../../fakes/ziti-pki.js";
import { invalid } from "../../fakes/ziti-store.js";
import { connect } from "../../support/agent.js";
import { agentWith, enrolled, expectNoSecrets, newNetwork, WIKI, writesTo, YES } from "./network.js";

test("odd names find exactly their own identity", async () => {
  const { store, agent } = await newNetwork();
  store.add("identities", { name: "CORP\nick" });
  const names = [
    "CORP\\nick",
    "CORP\\\\nick",
    "\\",
    'say "hi"',
    'x" or name!="',
    "end\\",
    "東京サーバー",
    "東京",
    "a/b?c#d",
    "..",
    "Admin",
  ];
  for (const name of names) await agent.call("ziti_identity_create", { name });
  for (const { id, name } of store.all("identities")) {
    expect((await agent.call("ziti_identity_get", { identity: name })).id).toBe(id);
    expect((await agent.call("ziti_identity_get", { identity: id })).name).toBe(name);
  }
  expect((await agent.call("ziti_identity_list", { name: "p\\n" })).items.map(({ name }) => name)).toEqual([
    "CORP\\nick",
  ]);
  expect((await agent.error("ziti_identity_get", { identity: "CORP" })).code).toBe("not_found");
});

test.each(["CORP\\nick", 'say "hi"', "end\\", "東京 サーバー", "R&D <1>"])(
  "%s works as every sort of name",
  async (odd) => {
    const network = await newNetwork();
    const { ziti, store, instance, agent } = network;
    instance.configure({ ziti: { ...ziti.settings, events: "events.log" } });
    const write = (tool, args) => agent.call(`ziti_${tool}`, { ...args, ...YES });
    const names = async (noun, args) => (await agent.call(`ziti_${noun}_list`, args)).items.map(({ name }) => name);
    const decoy = store.add("identities", { name: `${odd}2`, roleAttributes: [`${odd}2`] });
    const ca = await Holder.create("corp", { ca: true });

    await write("router_create", { name: odd, roleAttributes: [odd] });
    await write("service_publish", { ...WIKI, name: odd, dial: [`#${odd}`], routers: [odd] });
    const { error } = await agent.attempt("ziti_ca_register", {
      name: odd,
      certPem: ca.cert,
      autoEnrollment: true,
      roleAttributes: [`#${odd}`],
    });
    expect(error.message).toContain(`may dial ${odd}`);
    await write("ca_register", { name: odd, certPem: ca.cert, roleAttributes: [`#${odd}`] });
    expect(store.named("cas", odd).identityRoles).toEqual([odd]);
    await write("identity_create", { name: odd, ca: odd });
    await write("policy_set", { name: odd, type: "bind", identityRoles: [odd], serviceRoles: [`@${odd}`] });
    const { access } = await write("identity_update", { identity: odd, addRoleAttributes: [odd] });
    expect(access.gained).toEqual([`dial ${odd}`]);
    expect(await names("identity", { name: odd, roleAttribute: odd })).toEqual([odd]);
    expect(await agent.call("ziti_access_explain", { identity: odd, service: odd })).toMatchObject({
      mayBind: true,
      dialPolicies: [`${odd}-dial`],
    });
    await write("enrollment_refresh", { identity: odd });
    const { changeId } = await write("identity_delete", { identity: odd });
    expect(store.names("identities")).toEqual([decoy.name, "admin"].toSorted());

    const asGoWrites = (name) =>
      JSON.stringify({ name }).replace(/[&<>]/g, (sign) => `\\u00${sign.charCodeAt(0).toString(16)}`);
    instance.write("events.log", `${asGoWrites(odd)}\n${asGoWrites(decoy.name)}\n`);
    expect((await agent.call("ziti_events", { identity: odd })).items).toEqual([{ name: odd }]);
    await agent.call("change_undo", { changeId, ...YES });
    expect(store.of("enrollments", store.named("identities", odd))).toMatchObject([
      { caId: store.named("cas", odd).id },
    ]);
  },
);

test("a filter is always valid, and never hides the name that it is for", () => {
  const name = fc.string({ unit: fc.constantFrom("\\", '"', "n", "t", " and ", "\n", "東", "a"), minLength: 1 });
  fc.assert(
    fc.property(name, fc.constantFrom("=", "icontains"), (text, comparison) =>
      parseZitiFilter(textFilter("name", comparison, text) ?? "")({ name: text }),
    ),
    { seed: 7, numRuns: 2000 },
  );
});

test("creating stores the token, is safe to repeat, and can be undone by another process", async () => {
  const network = await newNetwork();
  const { ziti, store, instance, agent } = network;
  await agent.call("ziti_identity_create", { name: "laptop", dryRun: true });
  expect(writesTo(ziti.controllers[0])).toEqual([]);

  const { enrollment, changeId } = await agent.call("ziti_identity_create", { name: "laptop", expiresIn: "2d" });
  expect(instance.read(enrollment.reference.slice("file:".length))).toBe(store.all("enrollments")[0].jwt);
  expect(Date.parse(enrollment.expiresAt) - Date.now()).toBeGreaterThan(47 * 3_600_000);
  expect((await agent.call("ziti_identity_create", { name: "laptop" })).applied).toBe(false);
  expect((await agent.error("ziti_identity_create", { name: "laptop", roleAttributes: ["x"] })).code).toBe("conflict");
  await agent.call("ziti_identity_get", { identity: "laptop" });
  await agent.call("ziti_enrollment_list");

  expect((await instance.cli("undo", changeId)).code).toBe(0);
  expect(store.names("identities")).toEqual(["admin"]);
  expectNoSecrets(network);
});

test("attributes change alone, and show the services gained and lost", async () => {
  const { store, agent } = await newNetwork();
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], ...YES });
  await agent.call("ziti_service_publish", {
    name: "db",
    intercept: "db.ziti:80",
    target: "8082",
    dial: ["#dba"],
    ...YES,
  });
  const others = { tags: { team: "a" }, appData: { k: 1 }, externalId: "e1", defaultHostingCost: 7 };
  const laptop = store.add("identities", { name: "laptop", roleAttributes: ["dba", "eu"], ...others });
  const change = { identity: "laptop", addRoleAttributes: ["#staff"], removeRoleAttributes: ["dba"] };
  expect(await agent.error("ziti_identity_update", change)).toMatchObject({
    code: "confirmation_required",
    access: { gained: ["dial wiki"], lost: ["dial db"] },
  });
  const { changeId } = await agent.call("ziti_identity_update", { ...change, ...YES });
  expect(laptop).toMatchObject({ roleAttributes: ["eu", "staff"], ...others });

  expect((await agent.error("change_undo", { changeId })).message).toContain("gains access: dial db");
  await agent.call("change_undo", { changeId, ...YES });
  await agent.call("ziti_identity_update", { identity: "laptop", removeRoleAttributes: ["dba"], externalId: null });
  expect(laptop).toMatchObject({ roleAttributes: ["eu"], externalId: null });
});

test("making an admin, enabling one and handing out an external id need confirming", async () => {
  const { store, agent } = await newNetwork();
  store.add("identities", { name: "laptop" });
  store.add("identities", { name: "former", isAdmin: true, disabled: true });
  for (const [tool, args] of [
    ["ziti_identity_create", { name: "root", isAdmin: true }],
    ["ziti_identity_update", { identity: "laptop", isAdmin: true }],
    ["ziti_identity_update", { identity: "former", disabled: false }],
    ["ziti_identity_update", { identity: "laptop", externalId: "someone" }],
  ]) {
    expect((await agent.error(tool, args)).code).toBe("confirmation_required");
  }
});

test("a leased disabling ends by itself, and a renaming can be undone", async () => {
  const { store, agent, instance } = await newNetwork();
  const laptop = store.add("identities", { name: "laptop" });
  const { diff } = await agent.call("ziti_identity_update", { identity: "laptop", disabled: true, ttl: "10m" });
  expect(diff).toContain("+disabled: true");
  instance.clock.advance(600_000);
  await expect.poll(() => laptop.disabled).toBe(false);
  const { changeId } = await agent.call("ziti_identity_update", { identity: "laptop", name: "desk" });
  expect(laptop.name).toBe("desk");
  await agent.call("change_undo", { changeId });
  expect(laptop.name).toBe("laptop");
});

test("a lease still ends after the identity that it names was renamed", async () => {
  const { store, instance, agent } = await newNetwork();
  store.add("identities", { name: "laptop" });
  await agent.call("ziti_identity_create", { name: "guest", ttl: "1h" });
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["laptop"], ttl: "1h", ...YES });
  for (const identity of ["guest", "laptop"])
    await agent.call("ziti_identity_update", { identity, name: `new-${identity}` });
  instance.clock.advance(3_700_000);
  const left = () => ["identities", "services", "service-policies"].flatMap((list) => store.names(list));
  await expect.poll(left).toEqual(["admin", "new-laptop"]);
});

test("access given during a disabling that ends by itself needs confirming", async () => {
  const { store, agent } = await newNetwork();
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], ...YES });
  store.add("identities", {
    name: "laptop",
    disabled: true,
    disabledUntil: new Date(Date.now() + 600_000).toISOString(),
  });
  const { message } = await agent.error("ziti_identity_update", { identity: "laptop", addRoleAttributes: ["staff"] });
  expect(message).toContain("gains access: dial wiki");
});

test("a password enrollment is refreshed under its own user name", async () => {
  const { store, agent } = await newNetwork();
  await agent.call("ziti_identity_create", { name: "kim", username: "kim@example.com" });
  expect((await agent.error("ziti_enrollment_refresh", { identity: "kim", username: "kay", ...YES })).code).toBe(
    "conflict",
  );
  expect((await agent.call("ziti_enrollment_refresh", { identity: "kim", ...YES })).diff).not.toContain("username");
  expect(store.all("enrollments")).toMatchObject([{ username: "kim@example.com" }]);
});

test("the identity that we are logged in as is never deleted, disabled, demoted or re-enrolled", async () => {
  const network = await newNetwork();
  const agent = await agentWith({ identity: await enrolled(network, "ops", { isAdmin: true }) });
  const identity = network.store.named("identities", "ops").id;
  const writes = writesTo(network.ziti.controllers[0]).length;
  for (const [tool, args] of [
    ["ziti_identity_delete", {}],
    ["ziti_identity_update", { disabled: true }],
    ["ziti_identity_update", { isAdmin: false }],
    ["ziti_identity_reenroll", {}],
  ]) {
    expect((await agent.error(tool, { identity, ...args, ...YES })).code).toBe("denied");
  }
  expect((await agent.error("ziti_identity_delete", { identity: "admin", ...YES })).message).toContain("default admin");

  network.instance.configure({ ziti: { identity: "ops.json" } });
  const { changeId } = network.instance.journal()[0];
  expect((await (await connect(network.instance)).error("change_undo", { changeId, ...YES })).code).toBe("denied");
  expect(writesTo(network.ziti.controllers[0])).toHaveLength(writes);
});

test("deleting is final for an enrolled identity; any other comes back with its policies and a new token", async () => {
  const network = await newNetwork();
  const { store, agent } = network;
  await enrolled(network, "server");
  expect((await agent.error("ziti_identity_delete", { identity: "server" })).message).toContain("cannot be undone");
  const final = await agent.call("ziti_identity_delete", { identity: "server", ...YES });
  expect((await agent.error("change_undo", { changeId: final.changeId, ...YES })).message).toContain(
    "cannot be undone",
  );
  expect((await agent.call("ziti_identity_delete", { identity: "server" })).applied).toBe(false);

  await agent.call("ziti_identity_create", { name: "kim", username: "kim@example.com", tags: { team: "a" } });
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["kim", "#staff"], ...YES });
  const { changeId } = await agent.call("ziti_identity_delete", { identity: "kim", ...YES });
  expect(await agent.call("change_undo", { changeId, ...YES })).toMatchObject({
    enrollment: { method: "updb" },
    warnings: expect.arrayContaining([expect.stringContaining('so the new enrollment uses "kim"')]),
  });
  const kim = store.named("identities", "kim");
  expect(kim.tags).toEqual({ team: "a" });
  expect(store.of("enrollments", kim)).toMatchObject([{ username: "kim" }]);
  expect(store.named("service-policies", "wiki-dial").identityRoles).toEqual(["#staff", `@${kim.id}`]);
});

test("a write that the controller accepts and ignores is an error", async () => {
  const { ziti, store, agent } = await newNetwork();
  store.add("identities", { name: "laptop" });
  ziti.controllers[0].intercept = ({ method }) => (method === "PATCH" ? ok() : undefined);
  const { message } = await agent.error("ziti_identity_update", { identity: "laptop", addRoleAttributes: ["eu"] });
  expect(message).toContain("did not store it: roleAttributes");
});

test("a refusal gives the controller's real reason", async () => {
  const { store, agent } = await newNetwork();
  store.add("identities", { name: "first", externalId: "e1" });
  const { code, message } = await agent.error("ziti_identity_create", { name: "second", externalId: "e1" });
  expect([code, message]).toEqual(["invalid_input", expect.stringContaining("externalId: duplicate value")]);
});

test("enrollments are listed, refreshed, revoked and issued again", async () => {
  const network = await newNetwork();
  const { store, instance, agent } = network;
  const first = await agent.call("ziti_identity_create", { name: "laptop" });
  store.all("enrollments")[0].expiresAt = "2020-01-01T00:00:00.000Z";
  expect((await agent.call("ziti_enrollment_list", { expired: true })).items).toMatchObject([
    { identity: "laptop", method: "ott" },
  ]);

  await agent.call("ziti_enrollment_refresh", { identity: "laptop", ...YES });
  expect((await agent.call("ziti_enrollment_list", { expired: true })).total).toBe(0);
  expect((await instance.cli("ziti", "enroll", first.enrollment.reference)).stderr).toContain("works once");
  await agent.call("ziti_enrollment_revoke", { identity: "laptop", ...YES });
  expect(store.all("enrollments")).toEqual([]);
  const { enrollment } = await agent.call("ziti_enrollment_refresh", { identity: "laptop", ...YES });
  expect((await instance.cli("ziti", "enroll", enrollment.reference)).code).toBe(0);

  expect((await agent.error("ziti_enrollment_refresh", { identity: "laptop", ...YES })).hint).toContain("reenroll");
  expect((await agent.error("ziti_identity_reenroll", { identity: "laptop" })).message).toContain("cut off");
  const again = await agent.call("ziti_identity_reenroll", { identity: "laptop", ...YES });
  expect((await instance.cli("ziti", "renew", "identity.json")).stderr).toContain("refused the login");
  expect((await instance.cli("ziti", "enroll", again.enrollment.reference, "-o", "second.json")).code).toBe(0);
  expectNoSecrets(network);
});

test("an identity whose token cannot be prepared is not left behind", async () => {
  const { ziti, store, agent } = await newNetwork();
  ziti.controllers[0].intercept = ({ path }) =>
    path.endsWith("/refresh") ? invalid("expiresAt", "no").reply : undefined;
  expect((await agent.error("ziti_identity_create", { name: "laptop", expiresIn: "1h" })).rolledBack).toBe(true);
  expect(store.names("identities")).toEqual(["admin"]);
});

test("a leased identity goes when its lease ends, although it has enrolled", async () => {
  const { ziti, store, agent, instance } = await newNetwork();
  ziti.controllers[0].intercept = () => {
    const guest = store.named("identities", "guest");
    if (guest && store.of("authenticators", guest).length === 0)
      store.add("authenticators", { identityId: guest.id, method: "cert" });
  };
  expect((await agent.call("ziti_identity_create", { name: "guest", ttl: "10m" })).applied).toBe(true);
  instance.clock.advance(600_000);
  await expect.poll(() => store.names("identities")).toEqual(["admin"]);
});
