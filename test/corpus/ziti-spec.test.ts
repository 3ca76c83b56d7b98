import { beforeAll, expect, test } from "vitest";
import { Holder } from "../fakes/ziti-pki.js";
import { connect } from "../support/agent.js";
import { ApiSpec } from "../support/openapi.js";
import { referencePath } from "../support/reference.js";
import { agentWith, enrolled, newNetwork, WIKI, YES } from "../systems/ziti/network.js";

let spec: ApiSpec;
beforeAll(() => {
  spec = new ApiSpec(referencePath("specs", "ziti-management.yaml"));
  // The document writes "any value" as `type: object`, which is how go-swagger reads that.
  spec.document.definitions.subTags.additionalProperties = true;
  // Three replies require fields that the document does not define, and that the controller therefore cannot send.
  for (const name of ["apiSessionDetail", "enrollmentDetail", "edgeRouterDetail"]) {
    const own = spec.document.definitions[name].allOf.at(-1);
    own.required = own.required.filter((field) => field in own.properties);
  }
});

const specsByStatus = new Map();

/** The document with each operation's reply as its request body, since `ApiSpec` checks requests. */
function repliesOf(status: number): ApiSpec {
  const asRequest = (operation) => {
    const reply = operation.responses?.[status];
    const schema = reply?.$ref ? spec.document.responses[reply.$ref.split("/").at(-1)].schema : reply?.schema;
    const consumes = operation.produces?.map((type) => type.split(";")[0]);
    return reply && { consumes, parameters: [{ in: "body", schema }] };
  };
  const mapValues = (object, map) =>
    Object.fromEntries(Object.entries(object).map(([key, value]) => [key, map(value)]));
  if (!specsByStatus.has(status)) {
    specsByStatus.set(
      status,
      new ApiSpec({ ...spec.document, paths: mapValues(spec.document.paths, (item) => mapValues(item, asRequest)) }),
    );
  }
  return specsByStatus.get(status);
}

function replyProblems({ request, reply }) {
  const text = reply.text ?? JSON.stringify(reply.json);
  const headers = { "content-type": "application/json", ...reply.headers };
  const asRequest = { ...request, query: new URLSearchParams(), headers, text, json: reply.json && JSON.parse(text) };
  return repliesOf(reply.status ?? 200).check(asRequest).problems;
}

test("every tool's requests, and the fake's replies, follow the management API's document", async () => {
  const network = await newNetwork();
  const { ziti, instance, agent } = network;
  const called = new Set(["ziti_events"]);
  const read = (tool, args?) => called.add(tool) && agent.call(tool, args);
  const write = (tool, args) => read(tool, { ...args, ...YES });
  const andUndo = async (tool, args) => write("change_undo", { changeId: (await write(tool, args)).changeId });

  const identity = await enrolled(network, "ops", { isAdmin: true, roleAttributes: ["staff"], expiresIn: "1h" });
  await (await agentWith({ identity })).call("ziti_status");
  expect((await instance.cli("ziti", "renew", identity, "--force")).code).toBe(0);
  const ca = await Holder.create("corp", { ca: true });
  const { proofCommonName } = await write("ziti_ca_register", {
    name: "corp",
    certPem: ca.cert,
    externalIdClaim: "spiffe",
  });
  await write("ziti_ca_verify", { ca: "corp", proofPem: (await ca.issue(proofCommonName)).cert });
  await andUndo("ziti_ca_register", { name: "corp", autoEnrollment: true, externalIdClaim: "none" });
  await write("ziti_identity_create", { name: "printer", ca: "corp", tags: { floor: "2" } });
  await write("ziti_identity_create", { name: "kim", enrollment: "updb" });
  await write("ziti_router_create", { name: "east", tunneler: true });
  await write("ziti_router_enroll", { router: "east" });
  await write("ziti_service_publish", { ...WIKI, dial: ["#staff"], bind: ["printer"], routers: ["east"] });
  await andUndo("ziti_service_publish", { ...WIKI, target: "8082", roleAttributes: ["web"], dial: ["kim"] });
  await write("ziti_policy_set", {
    name: "all",
    type: "edge-router",
    identityRoles: ["#all"],
    edgeRouterRoles: ["east"],
  });
  await andUndo("ziti_identity_update", {
    identity: "kim",
    disabled: true,
    addRoleAttributes: ["staff"],
    externalId: "k",
  });
  await andUndo("ziti_identity_update", { identity: "kim", name: "kay" });
  ziti.host("wiki", "east");
  for (const noun of ["identity", "enrollment", "ca", "service", "policy", "router"]) await read(`ziti_${noun}_list`);
  await read("ziti_identity_list", { name: "i", roleAttribute: "staff" });
  await read("ziti_identity_get", { identity: "printer" });
  await read("ziti_access_explain", { identity: "ops", service: "wiki" });
  await read("ziti_status");
  const extra = await connect(instance, ["--toolsets", "ziti-extra"]);
  for (const tool of ["ziti_identity_renew", "ziti_session_end"]) await extra.call(tool, { identity: "ops", ...YES });
  await agent.call("exposure_map");
  await agent.error("ziti_identity_get", { identity: "nobody" });
  await andUndo("ziti_identity_delete", { identity: "printer" });
  await andUndo("ziti_service_remove", { service: "wiki" });
  await andUndo("ziti_router_remove", { router: "east" });
  await andUndo("ziti_policy_remove", { policy: "all" });
  await write("ziti_enrollment_refresh", { identity: "printer" });
  await write("ziti_enrollment_revoke", { identity: "kim" });
  await write("ziti_enrollment_refresh", { identity: "kim", method: "updb" });
  await write("ziti_identity_reenroll", { identity: "ops" });
  await write("ziti_ca_remove", { ca: "corp" });
  expect((await agent.toolNames()).filter((name) => name.startsWith("ziti_") && !called.has(name))).toEqual([]);

  // The client API logs in and extends certificates as the management API does; only enrolling is its own.
  const exchanges = ziti.exchanges
    .filter(({ request }) => request.path.startsWith("/edge/") && !request.path.endsWith("/v1/enroll"))
    .map(({ request, reply }) => ({
      reply,
      request: { ...request, path: request.path.replace("/edge/client/", "/edge/management/") },
    }));
  expect(spec.problemsIn(exchanges.map(({ request }) => request))).toEqual([]);
  expect([...new Set(exchanges.flatMap(replyProblems))]).toEqual([]);

  const { request } = exchanges.find((exchange) => exchange.request.path.endsWith("/current-identity"));
  expect(replyProblems({ request, reply: { json: { data: { id: "x" }, meta: {} } } })).not.toEqual([]);
});
