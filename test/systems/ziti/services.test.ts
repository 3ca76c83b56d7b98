import fc from "fast-check";
import { expect, test } from "vitest";
import { selects } from "../../../src/systems/ziti/services/policies.js";
import { widens } from "../../../src/systems/ziti/services/policy-kinds.js";
import { invalid } from "../../fakes/ziti-store.js";
import { enrolled, expectNoSecrets, newNetwork, WIKI, YES } from "./network.js";

const PUBLISHED = ["configs", "services", "service-policies", "service-edge-router-policies"];
const published = (store) => PUBLISHED.flatMap((list) => store.names(list));

test("explaining names each thing that is missing, until a dial works, and again after an undo", async () => {
  const network = await newNetwork({ controllers: 2 });
  const { ziti, instance, agent } = network;
  const explain = () => agent.call("ziti_access_explain", { identity: "laptop", service: "wiki" });
  const missing = async () => (await explain()).missing.map(({ what }) => what);
  const { enrollment } = await agent.call("ziti_identity_create", { name: "laptop" });
  await enrolled(network, "server");
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], bind: ["@server"], ...YES });
  const router = ziti.addRouter("east", { isOnline: false });
  expect(await missing()).toEqual(["enrollment", "policy", "common router", "terminator"]);
  expect((await explain()).missing[1].detail).toBe('Only #staff may dial "wiki".');

  await instance.cli("ziti", "enroll", enrollment.reference);
  await agent.call("ziti_policy_set", {
    name: "all",
    type: "edge-router",
    identityRoles: ["#all"],
    edgeRouterRoles: ["east"],
    ...YES,
  });
  expect(await missing()).toEqual(["policy", "router online", "terminator"]);
  router.isOnline = true;
  ziti.host("wiki", "east");
  const grant = await agent.call("ziti_identity_update", { identity: "laptop", addRoleAttributes: ["staff"], ...YES });
  expect(await explain()).toMatchObject({ canDial: true, missing: [], dialPolicies: ["wiki-dial"], terminators: 1 });

  ziti.store.add("posture-checks", { name: "mfa" });
  await agent.call("ziti_policy_set", { name: "wiki-dial", type: "dial", postureCheckRoles: ["mfa"], ...YES });
  expect((await explain()).warnings).toEqual([expect.stringContaining("@mfa")]);
  await agent.call("change_undo", { changeId: grant.changeId });
  await agent.call("ziti_identity_update", { identity: "laptop", disabled: true });
  expect(await missing()).toEqual(["enabled", "policy"]);
  expectNoSecrets(network);
});

test("publishing is one change: confirmed once, repeatable, listed and undone whole", async () => {
  const { store, agent } = await newNetwork();
  const wiki = { ...WIKI, target: "localhost:5432", dial: ["#staff"], bind: ["admin"] };
  expect(await agent.error("ziti_service_publish", wiki)).toMatchObject({
    code: "confirmation_required",
    warnings: ["Port 5432 is usually the PostgreSQL database."],
  });
  const { changeId } = await agent.call("ziti_service_publish", { ...wiki, ...YES });
  expect(published(store)).toEqual([
    "wiki.host.v1",
    "wiki.intercept.v1",
    "wiki",
    "wiki-bind",
    "wiki-dial",
    "wiki-routers",
  ]);
  expect((await agent.call("ziti_service_publish", wiki)).applied).toBe(false);
  expect((await agent.call("ziti_service_list")).items).toMatchObject([
    {
      name: "wiki",
      intercepts: ["tcp://wiki.ziti:80"],
      targets: ["tcp://localhost:5432"],
      dial: ["#staff"],
      bind: ["@admin"],
      terminators: 0,
    },
  ]);
  await agent.call("change_undo", { changeId, ...YES });
  expect(published(store)).toEqual([]);
});

test("a publication that fails halfway leaves nothing", async () => {
  const { ziti, store, agent } = await newNetwork();
  ziti.controllers[0].intercept = ({ json }) => (json?.type === "Bind" ? invalid("type", "no").reply : undefined);
  const failure = await agent.error("ziti_service_publish", { ...WIKI, dial: ["#a"], bind: ["#b"], ...YES });
  expect(failure.rolledBack).toBe(true);
  expect(published(store)).toEqual([]);
});

test("a batch can name an identity that it has just created", async () => {
  const { store, agent } = await newNetwork();
  const changes = [
    { tool: "ziti_identity_create", args: { name: "server" } },
    { tool: "ziti_service_publish", args: { ...WIKI, bind: ["server"] } },
  ];
  const { changeId } = await agent.call("change_batch", { changes, ...YES });
  expect(store.named("service-policies", "wiki-bind").identityRoles).toEqual([
    `@${store.named("identities", "server").id}`,
  ]);
  await agent.call("change_undo", { changeId, ...YES });
  expect([...published(store), ...store.names("identities")]).toEqual(["admin"]);
});

test("new targets and names are held to the guard, and bad input is named", async () => {
  const { ziti, store, agent } = await newNetwork({}, { guard: { allowHosts: ["*.ziti"] } });
  for (const [args, code, text] of [
    [{ target: "backend.invalid:80" }, "denied", "not on loopback"],
    [{ target: new URL(ziti.url).host }, "denied", "management API"],
    [{ intercept: "wiki.invalid:80" }, "denied", "host name"],
    [{ intercept: "wiki.ziti" }, "invalid_input", "host:port"],
    [{ dial: ["#all", "#staff"] }, "invalid_input", "stand alone"],
    [{ dial: ["nobody"] }, "not_found", 'identity "nobody"'],
  ]) {
    expect(await agent.error("ziti_service_publish", { ...WIKI, ...args, ...YES })).toMatchObject({
      code,
      message: expect.stringContaining(text),
    });
  }
  expect(published(store)).toEqual([]);
});

test("someone else's service keeps its settings and its target, and a shared config is never edited", async () => {
  const { store, agent } = await newNetwork();
  const data = { protocol: "udp", address: "nas.invalid", port: 53, listenOptions: { cost: 5 } };
  const config = store.create("configs", {
    name: "nas",
    configTypeId: store.named("config-types", "host.v1").id,
    data,
  });
  const dns = store.create("services", {
    name: "dns",
    encryptionRequired: false,
    configs: [config.id],
    terminatorStrategy: "random",
  });
  const moved = { name: "dns", intercept: "*.dns.ziti:53", target: "nas.invalid:53", ...YES };
  await agent.call("ziti_service_publish", moved);
  expect(config.data).toEqual(data);
  expect(dns).toMatchObject({ encryptionRequired: false, terminatorStrategy: "random" });

  await agent.call("ziti_service_publish", { ...moved, target: "[::1]:5353" });
  expect(config.data).toEqual({ ...data, address: "::1", port: 5353 });
  store.create("services", { name: "other", encryptionRequired: true, configs: [config.id] });
  expect((await agent.error("ziti_service_publish", { ...moved, target: "5354" })).message).toContain(
    'also serves "other"',
  );
  await agent.call("ziti_service_remove", { service: "dns", ...YES });
  expect(store.names("configs")).toEqual(["nas"]);
});

test("undoing a removal brings back the service, its own policies and its place in shared ones", async () => {
  const { store, instance, agent } = await newNetwork();
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], ...YES });
  await agent.call("ziti_policy_set", {
    name: "shared",
    type: "dial",
    identityRoles: ["#ops"],
    serviceRoles: ["wiki", "#web"],
    ...YES,
  });
  const policies = async () =>
    (await agent.call("ziti_policy_list")).items.toSorted((a, b) => a.name.localeCompare(b.name));
  const before = [published(store), await policies()];
  const { changeId } = await agent.call("ziti_service_remove", { service: "wiki", ...YES });
  expect(published(store)).toEqual(["shared"]);
  expect((await instance.cli("undo", changeId)).code).toBe(0);
  expect([published(store), await policies()]).toEqual(before);
});

test("policies of one name are told apart by type", async () => {
  const { store, agent } = await newNetwork();
  const all = ["#all"];
  await agent.call("ziti_policy_set", { name: "p", type: "dial", identityRoles: all, serviceRoles: all, ...YES });
  await agent.call("ziti_policy_set", {
    name: "p",
    type: "edge-router",
    identityRoles: all,
    edgeRouterRoles: all,
    ...YES,
  });
  expect((await agent.error("ziti_policy_set", { name: "p", type: "bind" })).code).toBe("conflict");
  expect((await agent.error("ziti_policy_set", { name: "q", type: "bind", identityRoles: all })).message).toContain(
    "serviceRoles",
  );
  expect((await agent.error("ziti_policy_remove", { policy: "p", ...YES })).hint).toContain("dial, edge-router");
  await agent.call("ziti_policy_remove", { policy: "p", type: "dial", ...YES });
  expect([store.names("service-policies"), store.names("edge-router-policies")]).toEqual([[], ["p"]]);
});

test("a policy is said to widen exactly when it comes to select someone new", () => {
  const roles = fc.oneof(fc.constant(["#all"]), fc.subarray(["#a", "#b", "#c", "@x"]));
  const rule = fc.record({
    type: fc.constant("dial"),
    semantic: fc.constantFrom("AnyOf", "AllOf"),
    identityRoles: roles,
  });
  const members = ["", "a", "b", "c", "ab", "ac", "bc", "abc"].flatMap((held) =>
    ["x", "y"].map((name) => ({ name, roleAttributes: held.split("") })),
  );
  fc.assert(
    fc.property(rule, rule, (before, after) => {
      const newcomer = members.some(
        (member) => selects(after, "identityRoles", member) && !selects(before, "identityRoles", member),
      );
      return widens(before, after) === newcomer;
    }),
    { seed: 7, numRuns: 3000 },
  );
});

test("routers are created, enrolled anew, listed and removed", async () => {
  const network = await newNetwork();
  const { store, instance, agent } = network;
  const { enrollment } = await agent.call("ziti_router_create", {
    name: "east",
    tunneler: true,
    roleAttributes: ["public"],
    ...YES,
  });
  expect(instance.read(enrollment.reference.slice("file:".length))).toBe(store.all("enrollments")[0].jwt);
  expect((await instance.cli("ziti", "enroll", enrollment.reference)).stderr).toContain("ziti router enroll");
  expect((await agent.call("ziti_router_list", { online: false })).items).toMatchObject([
    { name: "east", enrolled: false },
  ]);
  expect((await agent.error("ziti_identity_delete", { identity: "east", ...YES })).message).toContain(
    "belongs to the router",
  );
  const [system] = store.names("edge-router-policies");
  expect((await agent.error("ziti_policy_remove", { policy: system, ...YES })).message).toContain("lets no one edit");

  store.named("edge-routers", "east").isVerified = true;
  expect((await agent.error("ziti_router_enroll", { router: "east" })).message).toContain("cut off");
  await agent.call("ziti_router_enroll", { router: "east", ...YES });
  await agent.call("ziti_service_publish", { ...WIKI, bind: ["east"], routers: ["east"], ...YES });
  const { changeId } = await agent.call("ziti_router_remove", { router: "east", ...YES });
  expect(store.names("identities")).toEqual(["admin"]);
  await agent.call("change_undo", { changeId, ...YES });
  expect(store.named("service-policies", "wiki-bind").identityRoles).toEqual([
    `@${store.named("edge-routers", "east").id}`,
  ]);
  expectNoSecrets(network);
});
