import { expect, test } from "vitest";
import { describeDifference } from "../../../src/systems/ziti/services/configs.js";
import { Holder } from "../../fakes/ziti-pki.js";
import { newNetwork, WIKI, writesTo, YES } from "./network.js";

const reach = (protocols: string, address: string, low: number, high = low) => ({
  protocols: protocols.split("+"),
  addresses: [address],
  ports: [{ low, high }],
});

test.each([
  [reach("tcp+udp", "a", 53), reach("tcp", "a", 53), ["udp://a:53"]],
  [reach("tcp", "a", 80, 90), reach("tcp", "a", 85), ["tcp://a:80-84,86-90"]],
  [reach("tcp+udp", "a", 80, 81), reach("tcp", "a", 80), ["tcp://a:81", "udp://a:80-81"]],
  [reach("tcp", "a", 80), reach("tcp+udp", "a", 1, 100), []],
])("%j less %j is %j", (all, other, left) => {
  expect(describeDifference([all], [other])).toEqual(left);
});

test("publishing again keeps the protocols, and names every address and role that is lost", async () => {
  const { store, agent } = await newNetwork();
  await agent.call("ziti_service_publish", { ...WIKI, dial: ["#staff"], ...YES });
  const [intercept, host] = ["intercept", "host"].map((type) => store.named("configs", `wiki.${type}.v1`));
  Object.assign(intercept.data, { protocols: ["tcp", "udp"], addresses: ["wiki.ziti", "docs.ziti"] });
  host.data = { forwardProtocol: true, allowedProtocols: ["tcp", "udp"], address: "localhost", port: 8081 };
  const hostData = structuredClone(host.data);

  expect(await agent.error("ziti_service_publish", WIKI)).toMatchObject({
    code: "confirmation_required",
    message: expect.stringContaining("can no longer dial tcp+udp://docs.ziti:80."),
  });
  await agent.call("ziti_service_publish", { ...WIKI, ...YES });
  expect([intercept.data.protocols, host.data]).toEqual([["tcp", "udp"], hostData]);
  const { warnings } = await agent.call("ziti_service_publish", { ...WIKI, protocol: "tcp", dial: ["#ops"], ...YES });
  expect(warnings).toEqual(
    expect.arrayContaining([
      "Clients can no longer dial udp://wiki.ziti:80.",
      "The service no longer forwards to udp://localhost:8081.",
      'The policy "wiki-dial" no longer names #staff.',
    ]),
  );
});

test("a setting that netwright does not know survives an update, and a removal that is undone", async () => {
  const { store, instance, agent } = await newNetwork();
  const write = (tool, args) => agent.call(tool, { ...args, ...YES });
  await write("ziti_service_publish", { ...WIKI, dial: ["#staff"] });
  await write("ziti_ca_register", { name: "corp", certPem: (await Holder.create("corp", { ca: true })).cert });
  await write("ziti_identity_create", { name: "laptop" });
  await write("ziti_router_create", { name: "east" });
  const entities = () =>
    Object.entries({
      configs: "wiki.host.v1",
      services: "wiki",
      "service-policies": "wiki-dial",
      cas: "corp",
      identities: "laptop",
      "edge-routers": "east",
    }).map(([list, name]) => store.named(list, name));
  for (const entity of entities())
    Object.assign(entity, { laterSetting: [entity.name], laterToken: "not-for-the-disk" });
  const expected = entities().map(({ name }) => [name]);

  await write("ziti_service_publish", { ...WIKI, target: "8082", dial: ["#ops"], roleAttributes: ["web"] });
  await write("ziti_ca_register", { name: "corp", auth: false });
  const changes = Object.entries({ service: "wiki", ca: "corp", router: "east" }).map(([noun, name]) => ({
    tool: `ziti_${noun}_remove`,
    args: { [noun]: name },
  }));
  changes.push({ tool: "ziti_identity_delete", args: { identity: "laptop" } });
  await write("change_undo", { changeId: (await write("change_batch", { changes })).changeId });
  expect(entities().map(({ laterSetting }) => laterSetting)).toEqual(expected);
  expect(instance.filesContaining("not-for-the-disk")).toEqual([]);
});

test("a reply without its list is an error, and nothing is written over it", async () => {
  const { ziti, store, agent } = await newNetwork();
  store.add("identities", { name: "laptop", roleAttributes: ["staff"] });
  const [controller] = ziti.controllers;
  const altering = (alter) => {
    controller.intercept = async ({ path }, carryOut) => {
      const reply = structuredClone(await carryOut());
      if (path.endsWith("/identities")) alter(reply.json);
      return reply;
    };
  };
  altering((json) => delete json.data);
  expect((await agent.error("ziti_identity_list")).message).toContain("unexpected reply at data");
  altering((json) => (json.data = null));
  expect((await agent.error("ziti_identity_list")).message).toContain("counts 2 entries");
  altering((json) => delete json.data[0]?.roleAttributes);
  const update = { identity: "laptop", addRoleAttributes: ["eu"], ...YES };
  expect((await agent.error("ziti_identity_update", update)).message).toContain('without its list "roleAttributes"');
  expect(writesTo(controller)).toEqual([]);
});

test("a CA whose claim is all empty has none, and can be updated", async () => {
  const { store, agent } = await newNetwork();
  await agent.call("ziti_ca_register", { name: "corp", certPem: (await Holder.create("corp", { ca: true })).cert });
  const externalIdClaim = { location: "", matcher: "", matcherCriteria: "", parser: "", parserCriteria: "", index: 0 };
  Object.assign(store.named("cas", "corp"), { externalIdClaim });
  expect((await agent.call("ziti_ca_list")).items[0].externalIdClaim).toBeUndefined();
  await agent.call("ziti_ca_register", { name: "corp", ottEnrollment: false });
  expect(store.named("cas", "corp")).toMatchObject({ isOttCaEnrollmentEnabled: false, externalIdClaim: undefined });
});
