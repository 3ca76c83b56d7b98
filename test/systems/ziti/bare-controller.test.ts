import { expect, test } from "vitest";
import { Refusal } from "../../fakes/ziti-store.js";
import { ZITI_PASSWORD } from "../../fakes/ziti.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { agentWith, expectNoSecrets, newNetwork, startZiti, WIKI, YES } from "./network.js";

const BASE = "/edge/management/v1";
const notFound = new Refusal(404, "NOT_FOUND").reply;

function sparse({ id, name, token, identityId, roleAttributes, isAdmin, disabled, enrollment }) {
  const ott = enrollment?.ott && { jwt: enrollment.ott.jwt };
  return { id, name, token, identityId, roleAttributes, isAdmin, disabled, isMfaEnabled: null, enrollment: { ott } };
}

/** Logins and identities alone, with few fields, no counts, and no filter but equality. */
async function bareNetwork(settings = {}) {
  const ziti = await startZiti();
  ziti.controllers[0].intercept = async ({ path, query }, carryOut) => {
    if (!new RegExp(`^${BASE}/(authenticate|identities)`).test(path)) return notFound;
    if (/contains|anyOf/.test(query.get("filter") ?? "")) return new Refusal(400, "INVALID_FILTER").reply;
    const reply = await carryOut();
    // The controller answers this one without the body that its document promises.
    if (path.endsWith("/disable")) return { status: reply.status };
    const data = reply.json?.data;
    return data ? { ...reply, json: { data: Array.isArray(data) ? data.map(sparse) : sparse(data), meta: {} } } : reply;
  };
  const section = { controllers: [ziti.url], username: "admin", password: "file:secrets/ziti", ca: "ca.pem" };
  const instance = newInstance({ ziti: section, ...settings });
  instance.write("secrets/ziti", `${ZITI_PASSWORD}\n`, 0o600);
  instance.write("ca.pem", ziti.pki.root.cert);
  return { ziti, store: ziti.store, instance, agent: await connect(instance) };
}

test("an identity's whole life needs only the login and the identities", async () => {
  const network = await bareNetwork();
  const { store, instance, agent } = network;
  const unknown = expect.arrayContaining([expect.stringContaining("not known")]);
  const created = await agent.call("ziti_identity_create", { name: "laptop", roleAttributes: ["eu"] });
  expect(created).toMatchObject({ applied: true, warnings: unknown });
  expect(created.access).toBeUndefined();
  expect(instance.read(created.enrollment.reference.slice("file:".length))).toBe(store.all("enrollments")[0].jwt);
  expect(await agent.call("ziti_identity_get", { identity: "laptop" })).toMatchObject({
    enrollment: "pending",
    warnings: unknown,
  });
  await agent.call("ziti_identity_update", { identity: "laptop", addRoleAttributes: ["staff"], disabled: true });
  expect((await agent.call("ziti_identity_list", { name: "LAP", roleAttribute: "staff" })).items).toMatchObject([
    { name: "laptop", disabled: true },
  ]);
  expect((await agent.error("ziti_identity_delete", { identity: "admin", ...YES })).code).toBe("denied");
  const { changeId, warnings } = await agent.call("ziti_identity_delete", { identity: "laptop", ...YES });
  expect(warnings).toContainEqual(expect.stringContaining("An undo may not put it back"));
  expect(store.names("identities")).toEqual(["admin"]);
  await agent.call("change_undo", { changeId });
  expect(store.named("identities", "laptop")).toMatchObject({ roleAttributes: ["eu", "staff"], disabled: true });
  expectNoSecrets(network);
});

test("a list that comes without a count is still read to its end", async () => {
  const { store, agent } = await bareNetwork();
  for (let index = 0; index < 600; index++) store.add("identities", { name: `host-${index}` });
  expect(await agent.call("ziti_identity_list", { limit: 2 })).toMatchObject({ total: 601, nextCursor: "2" });
});

test("access that cannot be checked never gets round a person's approval", async () => {
  const { agent } = await bareNetwork({ guard: { approval: "human" } });
  expect((await agent.error("ziti_identity_create", { name: "laptop", ...YES })).code).toBe("approval_pending");
});

test("when the policies are refused, only a change that may grant something needs confirming", async () => {
  const { ziti, store, agent } = await newNetwork();
  store.add("identities", { name: "laptop", roleAttributes: ["eu"] });
  ziti.controllers[0].intercept = ({ path }) =>
    path.endsWith("-policies") ? new Refusal(403, "FORBIDDEN").reply : undefined;
  const { message } = await agent.error("ziti_identity_update", { identity: "laptop", addRoleAttributes: ["staff"] });
  expect(message).toContain("could not be checked");
  const { warnings } = await agent.call("ziti_identity_update", { identity: "laptop", removeRoleAttributes: ["eu"] });
  expect(warnings).toEqual([expect.stringContaining("403")]);
});

test("the status and a pinned login work with the management API alone", async () => {
  const ziti = await startZiti({ oidc: true });
  ziti.controllers[0].intercept = ({ path }) => {
    if (path === `${BASE}/.well-known/est/cacerts`) return { text: ziti.pki.bundle };
    return path.startsWith(BASE) ? undefined : new Refusal(403, "FORBIDDEN").reply;
  };
  expect(await (await agentWith(ziti.settings)).call("ziti_status")).toMatchObject({
    session: "legacy",
    version: "v2.0.0",
  });
});

test("the status says what it could not read", async () => {
  const { ziti, store, instance, agent } = await newNetwork();
  store.named("identities", "admin").isAdmin = false;
  ziti.controllers[0].intercept = ({ path }) => (path.endsWith("/version") ? notFound : undefined);
  expect(await agent.call("ziti_status")).toMatchObject({
    version: "unknown",
    warnings: [expect.stringContaining("/version"), expect.stringContaining("/edge-routers")],
  });
  expect((await instance.cli("doctor")).stdout).toContain("This identity is no admin");
});

test("a config whose type is given by id alone is understood", async () => {
  const { ziti, agent } = await newNetwork();
  ziti.controllers[0].intercept = async (_request, carryOut) => {
    const reply = await carryOut();
    for (const entity of [reply.json?.data].flat()) delete entity?.configType?.name;
    return reply;
  };
  await agent.call("ziti_service_publish", { ...WIKI, ...YES });
  expect((await agent.call("ziti_service_list")).items).toMatchObject([{ targets: ["tcp://localhost:8081"] }]);
});
