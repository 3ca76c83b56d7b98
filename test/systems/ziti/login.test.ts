import { X509Certificate } from "node:crypto";
import { describe, expect, test } from "vitest";
import { Holder } from "../../fakes/ziti-pki.js";
import { Refusal } from "../../fakes/ziti-store.js";
import { ZITI_PASSWORD } from "../../fakes/ziti.js";
import { connect } from "../../support/agent.js";
import { newInstance } from "../../support/instance.js";
import { agentWith, enrolled, expectNoSecrets, newNetwork, startZiti, writesTo } from "./network.js";

describe.each([
  { style: "legacy", oidc: false },
  { style: "oidc", oidc: true },
])("$style login", ({ style, oidc }) => {
  test("works by password, certificate and external JWT", async () => {
    const network = await newNetwork({ oidc });
    const { ziti } = network;
    const identity = await enrolled(network, "ops", { isAdmin: true });
    expect(await (await agentWith({ identity })).call("ziti_status")).toMatchObject({
      session: style,
      identity: { name: "ops" },
    });

    ziti.store.add("identities", { name: "ci", isAdmin: true, externalId: "repo:ci" });
    ziti.sessions.externalJwts.set("token-of-the-signer", "repo:ci");
    const { controllers, fingerprint } = ziti.settings;
    const byJwt = await agentWith({ controllers, fingerprint, jwt: "${CI_JWT}" }, { CI_JWT: "token-of-the-signer" });
    expect((await byJwt.call("ziti_status")).identity.name).toBe("ci");
    expect(ziti.sessions.logins).toEqual(["password", "cert", "ext-jwt"].map((method) => `${style} ${method}`));
  });

  test("survives a session that expires in the middle of a write", async () => {
    const network = await newNetwork({ oidc });
    const { ziti, agent } = network;
    const [controller] = ziti.controllers;
    controller.intercept = ({ method, path }) => {
      if (method === "POST" && path.endsWith("/identities") && writesTo(controller).length === 1)
        ziti.sessions.expireAll();
    };
    await agent.call("ziti_identity_create", { name: "laptop" });
    expect(ziti.store.names("identities")).toEqual(["admin", "laptop"]);
    expect(ziti.sessions.logins).toHaveLength(2);
    expectNoSecrets(network);
  });

  test("says that a second factor cannot be given", async () => {
    const { store, agent } = await newNetwork({ oidc });
    store.named("identities", "admin").isMfaEnabled = true;
    expect((await agent.error("ziti_status")).message).toContain("second factor");
  });
});

test("an OIDC session is refreshed before it ends", async () => {
  const { ziti, agent, instance } = await newNetwork({ oidc: true });
  await agent.call("ziti_identity_list");
  instance.clock.advance(0.95 * ziti.sessions.accessTokenSeconds * 1000);
  await agent.call("ziti_identity_list");
  expect(ziti.sessions.logins).toEqual(["oidc password", "oidc refresh"]);
});

test("a lack of permission costs one further login, not a loop", async () => {
  const { ziti, store, agent } = await newNetwork();
  store.named("identities", "admin").isAdmin = false;
  expect((await agent.error("ziti_identity_list")).message).toContain("401");
  expect(ziti.sessions.logins).toHaveLength(2);
});

test("a wrong password is tried once, on one controller, and is not shown", async () => {
  const ziti = await startZiti({ controllers: 2 });
  const agent = await agentWith({ ...ziti.settings, password: "not-the-password" });
  expect((await agent.error("ziti_status")).message).toContain("refused the login");
  expect(
    ziti.controllers.map(({ requests }) => requests.filter(({ path }) => path.includes("/login/")).length),
  ).toEqual([1, 0]);
  expect(agent.seen).not.toContain("not-the-password");
});

test("the login page that 1.6 answers a wrong password with is a wrong password, and a second factor is not", async () => {
  const { ziti, store, agent } = await newNetwork({ oidc: true });
  ziti.version = "v1.6.9";
  store.named("identities", "admin").isMfaEnabled = true;
  expect((await agent.error("ziti_status")).message).toContain("second factor");
  store.all("authenticators")[0].password = "rotated";
  expect((await agent.error("ziti_status")).message).toMatch(/refused the login: Wrong user name or password/);
});

test.each([1, 2])("other redirect URIs lead to the older login, or are named (%i controllers)", async (controllers) => {
  const { ziti, agent } = await newNetwork({ controllers, oidc: true });
  ziti.sessions.redirectUris = /^https:\/\/console\./;
  if (controllers === 1) expect((await agent.call("ziti_status")).session).toBe("legacy");
  else expect((await agent.error("ziti_status")).message).toContain('"redirectURIs"');
});

describe("trust", () => {
  test("may come from an intermediate CA alone, and not from its sibling", async () => {
    const ziti = await startZiti();
    const withCa = (pem: string) => {
      const instance = newInstance({ ziti: { ...ziti.settings, fingerprint: undefined, ca: "ca.pem" } });
      instance.write("ca.pem", pem);
      return connect(instance);
    };
    await (await withCa(ziti.pki.signer.cert)).call("ziti_status");
    const fingerprint = new X509Certificate(ziti.pki.signer.cert).fingerprint256;
    await (await agentWith({ ...ziti.settings, fingerprint })).call("ziti_status");
    const sibling = await ziti.pki.root.issue("signer", { ca: true });
    expect((await (await withCa(sibling.cert)).error("ziti_status")).hint).toContain("ziti.ca");
    expect(ziti.sessions.logins).toHaveLength(2);
  });

  test("comes from a CA file, however it was saved, or from the server's own fingerprint", async () => {
    const ziti = await startZiti();
    const instance = newInstance({ ziti: { ...ziti.settings, fingerprint: undefined, ca: "ca.pem" } });
    instance.write("ca.pem", Buffer.from(`\ufeff# root\r\n${ziti.pki.root.cert.replaceAll("\n", "\r\n")}`, "utf16le"));
    expect((await (await connect(instance)).call("ziti_status")).version).toBe("v2.0.0");
    const fingerprint = new X509Certificate(ziti.pki.server.cert).fingerprint256;
    expect((await (await agentWith({ ...ziti.settings, fingerprint })).call("ziti_status")).cluster).toBeNull();
  });

  test.each([
    ["no CA", undefined, "ziti.ca"],
    ["another fingerprint", "ab".repeat(32), "openssl"],
  ])("with %s, no credential is sent", async (_, fingerprint, hint) => {
    const ziti = await startZiti();
    expect((await (await agentWith({ ...ziti.settings, fingerprint })).error("ziti_status")).hint).toContain(hint);
    expect(JSON.stringify(ziti.controllers[0].requests)).not.toContain(ZITI_PASSWORD);
  });

  test("does not extend to other CAs that are served beside the pinned one", async () => {
    const [ziti, pinned] = [await startZiti(), await Holder.create("pinned", { ca: true })];
    const { X509Certificates } = await import("@peculiar/x509");
    ziti.pki.bundle = new X509Certificates([pinned.certificate, ziti.pki.root.certificate]).export("base64");
    const agent = await agentWith({ ...ziti.settings, fingerprint: new X509Certificate(pinned.cert).fingerprint256 });
    expect((await agent.error("ziti_status")).code).toBe("unavailable");
    expect(ziti.sessions.logins).toEqual([]);
  });
});

test.each([
  [{ controllers: ["https://127.0.0.1:1"] }, "Give one credential"],
  [{ controllers: ["https://127.0.0.1:1"], password: "secret-enough" }, "go together"],
  [{ controllers: ["ftp://127.0.0.1"], jwt: "secret-enough" }, "expected an address"],
  [{ controller: "https://127.0.0.1:1", jwt: "secret-enough" }, 'did you mean "controllers"'],
  [{ identity: "missing.json" }, "missing.json does not exist"],
])("the settings %j are explained", async (section, message) => {
  expect((await (await agentWith(section)).error("ziti_status")).message).toContain(message);
});

describe("a cluster", () => {
  const isCreation = ({ method, path }) => method === "POST" && path.endsWith("/identities");

  test("is served by the next controller when the first is dead", async () => {
    const { ziti, agent } = await newNetwork({ controllers: 3 });
    ziti.addRouter("east");
    ziti.addRouter("west", { isOnline: false });
    await ziti.controllers[0].close();
    const status = await agent.call("ziti_status");
    expect(status).toMatchObject({
      controller: ziti.controllers[1].url,
      cluster: { leader: "ctrl2" },
      routers: { total: 2, online: 1, offline: ["west"] },
    });
    expect(status.cluster.members).toHaveLength(3);
    await ziti.controllers[1].close();
    expect((await agent.call("ziti_identity_create", { name: "laptop" })).applied).toBe(true);
    await ziti.controllers[2].close();
    const { code, message } = await agent.error("ziti_status");
    expect(code).toBe("unavailable");
    for (const { url } of ziti.controllers) expect(message).toContain(url);
  });

  test("waits out a 429, and moves a write on from a controller without a leader", async () => {
    const { ziti, agent } = await newNetwork({ controllers: 2 });
    const refusals = [new Refusal(429, "SERVER_TOO_MANY_REQUESTS"), new Refusal(503, "CLUSTER_NO_LEADER")];
    ziti.controllers[0].intercept = (request) => (isCreation(request) ? refusals.shift().reply : undefined);
    await agent.call("ziti_identity_create", { name: "laptop" });
    expect(ziti.controllers.map((controller) => writesTo(controller).length)).toEqual([2, 1]);
  });

  test("does not send a write to another controller after a 429, since the leader may have it", async () => {
    const { ziti, agent } = await newNetwork({ controllers: 2 });
    ziti.failWrite({ status: 429, lands: "later", times: 99 });
    expect((await agent.error("ziti_identity_create", { name: "laptop" })).message).toContain("429");
    expect(writesTo(ziti.controllers[1])).toEqual([]);
  });

  test("that is read-only is named by the status, by doctor and by a write", async () => {
    const { ziti, agent } = await newNetwork({ controllers: 2 });
    ziti.cluster.members[0].version = "v2.0.1";
    expect((await agent.call("ziti_status")).cluster.readOnly).toBe(true);
    expect((await agent.call("doctor")).items).toContainEqual(
      expect.objectContaining({ name: "ziti cluster", status: "fail", detail: expect.stringContaining("read-only") }),
    );
    expect((await agent.error("ziti_identity_create", { name: "laptop" })).message).toMatch(/different versions\.$/);
  });

  test("never repeats a write whose answer was lost, and takes it back", async () => {
    const { ziti, agent } = await newNetwork({ controllers: 2 });
    ziti.controllers[0].intercept = async (request, carryOut) =>
      isCreation(request) ? (await carryOut()) && { reset: true } : undefined;
    expect(await agent.error("ziti_identity_create", { name: "laptop" })).toMatchObject({
      code: "unavailable",
      rolledBack: true,
    });
    expect(ziti.controllers.flatMap(({ requests }) => requests.filter(isCreation))).toHaveLength(1);
    expect(ziti.store.names("identities")).toEqual(["admin"]);
  });
});
