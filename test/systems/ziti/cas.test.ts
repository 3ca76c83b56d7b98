import { expect, test } from "vitest";
import { Holder } from "../../fakes/ziti-pki.js";
import { agentWith, newNetwork, YES } from "./network.js";

async function withCa(settings: object, options = {}) {
  const network = await newNetwork();
  const ca = await Holder.create("corp", { ca: true, ...options });
  const registered = await network.agent.call("ziti_ca_register", {
    name: "corp",
    certPem: ca.cert,
    ...settings,
    ...YES,
  });
  network.instance.write("secrets/ca.key", ca.key);
  const verify = () => network.agent.call("ziti_ca_verify", { ca: "corp", privateKey: "file:secrets/ca.key", ...YES });
  const enroll = (reference, holder, ...flags) => {
    network.instance.write("host.crt", holder.cert);
    network.instance.write("host.key", holder.key);
    return network.instance.cli("ziti", "enroll", reference, "--cert", "host.crt", "--key", "host.key", ...flags);
  };
  return { ...network, ca, registered, verify, enroll };
}

test("one SPIFFE id is one identity on many hosts", async () => {
  const { ziti, instance, agent, ca, verify } = await withCa({ externalIdClaim: "spiffe" }, { rsa: true });
  const externalId = "spiffe://example.org/web";
  expect(
    (await agent.call("ziti_identity_create", { name: "web", externalId, isAdmin: true, ...YES })).enrollment,
  ).toBeUndefined();
  const agentOn = async (host) => {
    const { cert, key } = await ca.issue(host, { names: [{ type: "url", value: externalId }] });
    instance.write(
      `${host}.json`,
      JSON.stringify({
        ztAPI: ziti.url,
        id: { cert: `pem:${cert}`, key: `pem:${key}`, ca: `pem:${ziti.pki.root.cert}` },
      }),
    );
    return agentWith({ identity: instance.path(`${host}.json`) });
  };
  const hosts = [await agentOn("one"), await agentOn("two")];
  expect((await hosts[0].error("ziti_status")).message).toContain("refused the login");
  await verify();
  await agent.call("ziti_ca_register", { name: "corp", ottEnrollment: false });
  for (const host of hosts) expect((await host.call("ziti_status")).identity.name).toBe("web");
  expect(instance.filesContaining(ca.key.split("\n")[1])).toEqual(["secrets/ca.key"]);
});

test("a CA is verified by a proof made elsewhere, and then enrolls its certificates", async () => {
  const { store, instance, agent, ca, registered, enroll } = await withCa({});
  const stranger = await Holder.create("corp", { ca: true });
  const prove = async (issuer, name) =>
    agent.attempt("ziti_ca_verify", { ca: "corp", proofPem: (await issuer.issue(name)).cert, ...YES });
  expect((await prove(ca, "other")).error.hint).toContain(registered.proofCommonName);
  expect((await prove(stranger, registered.proofCommonName)).error.message).toContain("did not sign");
  expect((await prove(ca, registered.proofCommonName)).applied).toBe(true);
  expect((await agent.call("ziti_ca_list")).items).toMatchObject([{ name: "corp", verified: true }]);

  const { enrollment } = await agent.call("ziti_identity_create", { name: "printer", ca: "corp" });
  expect((await instance.cli("ziti", "enroll", enrollment.reference)).stderr).toContain("needs --cert");
  expect((await enroll(enrollment.reference, await ca.issue("printer"))).code).toBe(0);
  expect(JSON.parse(instance.read("identity.json")).id.key).toBe(`file://${instance.path("host.key")}`);
  expect((await instance.cli("ziti", "renew", "identity.json", "--force")).stderr).toContain("Renew it at the CA");

  expect((await agent.error("ziti_ca_remove", { ca: "corp" })).message).toContain("cannot be undone");
  await agent.call("ziti_ca_remove", { ca: "corp", ...YES });
  expect(store.all("cas")).toEqual([]);
});

test("auto-enrollment is risky, and names identities by its format", async () => {
  const { store, agent, ca, verify, enroll } = await withCa({});
  await verify();
  const auto = {
    name: "corp",
    autoEnrollment: true,
    roleAttributes: ["sensors"],
    nameFormat: "[requestedName].[commonName]",
  };
  expect((await agent.error("ziti_ca_register", auto)).message).toContain("Any holder of a certificate");
  const { enrollment, changeId } = await agent.call("ziti_ca_register", { ...auto, ...YES });
  expect((await enroll(enrollment.reference, await ca.issue("s1"), "--name", "roof")).code).toBe(0);
  expect(store.named("identities", "roof.s1").roleAttributes).toEqual(["sensors"]);
  await agent.call("change_undo", { changeId });
  expect(store.named("cas", "corp")).toMatchObject({ isAutoCaEnrollmentEnabled: false, isVerified: true });
});

test("what is not a usable CA is refused, and a key sent by mistake is not kept", async () => {
  const { instance, agent, ca } = await withCa({});
  for (const [args, text] of [
    [{ certPem: (await ca.issue("leaf")).cert }, "not a CA"],
    [{ certPem: (await Holder.create("old", { ca: true, validity: [-9, -1] })).cert }, "expired"],
    [{ certPem: ca.cert + ca.key }, "private key"],
    [{ certPem: "hello" }, "no PEM certificate"],
    [{ name: "corp", certPem: (await Holder.create("new", { ca: true })).cert }, "another certificate"],
    [{ name: "corp", nameFormat: "[cn]" }, "[commonName]"],
    [{ name: "corp", externalIdClaim: { location: "SAN_URI", matcher: "SCHEME" } }, "matcherCriteria"],
  ]) {
    expect((await agent.error("ziti_ca_register", { name: "other", ...args, ...YES })).message).toContain(text);
  }
  expect((await agent.error("ziti_ca_verify", { ca: "corp", privateKey: ca.key, ...YES })).message).toContain(
    "never the key",
  );
  expect((await agent.error("ziti_ca_verify", { ca: "corp", privateKey: "file:netwright.yaml", ...YES })).code).toBe(
    "denied",
  );
  expect(instance.filesContaining(ca.key.split("\n")[1])).toEqual(["secrets/ca.key"]);
});
