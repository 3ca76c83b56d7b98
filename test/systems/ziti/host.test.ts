import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, linkSync, readdirSync, statSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { Holder } from "../../fakes/ziti-pki.js";
import { newInstance } from "../../support/instance.js";
import { agentWith, enrolled, newNetwork, startZiti, writesTo, YES } from "./network.js";

/** A host without any settings, and a token for it. */
async function newHost(options?: object, enrollment: object = { ott: true }) {
  const ziti = await startZiti(options);
  ziti.store.create("identities", { name: "laptop", type: "Default", isAdmin: true, enrollment });
  const [{ jwt, token }] = ziti.store.all("enrollments");
  const host = newInstance();
  host.write("laptop.jwt", `${jwt}\n`);
  return { ziti, host, jwt, token };
}

describe("enroll", () => {
  test.each([{ rsa: false }, { rsa: true }])(
    "writes a private identity file in Ziti's layout (%j)",
    async (options) => {
      const { ziti, host, jwt } = await newHost(options);
      host.write("laptop.jwt", Buffer.from(`\ufeff${jwt.replace(/.{76}/g, "$&\r\n")}\r\n`, "utf16le"));
      const { code, stdout } = await host.cli("ziti", "enroll", "laptop.jwt");
      expect([code, stdout]).toEqual([0, expect.stringContaining("laptop.json")]);
      expect(statSync(host.path("laptop.json")).mode & 0o777).toBe(0o600);
      const { ztAPI, id } = JSON.parse(host.read("laptop.json"));
      expect(ztAPI).toBe(`${ziti.url}/edge/client/v1`);
      expect(id.key).toMatch(/^pem:-----BEGIN EC PRIVATE KEY-----\n/);
      expect(id.ca).toContain(ziti.pki.root.cert);
      expect(new X509Certificate(id.cert.slice(4)).checkPrivateKey(createPrivateKey(id.key.slice(4)))).toBe(true);
      expect(JSON.stringify(ziti.controllers[0].requests)).not.toContain(id.key.split("\n")[1]);
    },
  );

  test("does not spend the token unless the controller signed it and the file can be made", async () => {
    const { ziti, host, jwt, token } = await newHost();
    const claims = { iss: ziti.url, em: "ott", jti: token };
    const unsigned = `${Buffer.from('{"alg":"none"}').toString("base64url")}.${jwt.split(".")[1]}.`;
    for (const [text, message] of [
      [(await Holder.create("other")).signJwt(claims), "not signed by the server"],
      [unsigned, "not signed by the server"],
      [ziti.pki.server.signJwt({ ...claims, exp: 1_600_000_000 }), "expired at 2020"],
      [jwt.slice(0, 60), "not a Ziti enrollment token"],
    ]) {
      host.write("bad.jwt", text);
      expect(await host.cli("ziti", "enroll", "bad.jwt")).toMatchObject({
        code: 1,
        stderr: expect.stringContaining(message),
      });
    }
    expect((await host.cli("ziti", "enroll", jwt)).stderr).not.toContain(jwt);
    host.write("laptop.json", "mine");
    expect((await host.cli("ziti", "enroll", "laptop.jwt")).stderr).toContain("never replaced");
    expect(host.read("laptop.json")).toBe("mine");
    expect(existsSync(host.path("bad.json"))).toBe(false);
    expect(writesTo(ziti.controllers[0])).toEqual([]);
  });

  test("sets a password", async () => {
    const { ziti, host } = await newHost({}, { updb: "kim" });
    host.write("password", "a-long-password\n");
    expect((await host.cli("ziti", "enroll", "laptop.jwt", "--password", "file:password")).code).toBe(0);
    const agent = await agentWith({ ...ziti.settings, username: "kim", password: "a-long-password" });
    expect((await agent.call("ziti_status")).identity.name).toBe("laptop");
  });
});

describe("identity-file", () => {
  test("writes the file of a host with an external id, once its certificate has logged in", async () => {
    const { ziti, store, instance, agent } = await newNetwork({ oidc: true });
    const ca = await Holder.create("corp", { ca: true });
    await agent.call("ziti_ca_register", { name: "corp", certPem: ca.cert, externalIdClaim: "spiffe", ...YES });
    store.named("cas", "corp").isVerified = true;
    const { cert, key } = await ca.issue("web", { names: [{ type: "url", value: "spiffe://example.org/web" }] });
    for (const [name, pem] of Object.entries({ cert, key, root: ziti.pki.root.cert }))
      instance.write(`${name}.pem`, pem);
    const write = (...trust) =>
      instance.cli(
        "ziti",
        "identity-file",
        "--controller",
        ziti.url,
        "--cert",
        "cert.pem",
        "--key",
        "key.pem",
        ...trust,
      );
    expect((await write()).stderr).toContain("--ca or --fingerprint");
    expect((await write("--ca", "root.pem")).stderr).toContain("external id");
    expect(existsSync(instance.path("identity.json"))).toBe(false);

    await agent.call("ziti_identity_create", { name: "web", externalId: "spiffe://example.org/web" });
    expect((await write("--fingerprint", ziti.settings.fingerprint)).stdout).toContain('logs in as "web"');
    expect((await write("--ca", "root.pem")).stderr).toContain("never replaced");
    const host = await agentWith({ identity: instance.path("identity.json") });
    expect((await host.call("ziti_status")).identity.name).toBe("web");
  });
});

describe("the journal", () => {
  test("is not made on a host without an instance", async () => {
    const { host } = await newHost();
    expect((await host.cli("ziti", "enroll", "laptop.jwt")).code).toBe(0);
    expect((await host.cli("ziti", "renew", "laptop.json", "--force")).code).toBe(0);
    expect(readdirSync(host.dir).toSorted()).toEqual(["laptop.json", "laptop.json.lock", "laptop.jwt"]);
  });

  test("of an instance gets what changed and what failed, without a secret", async () => {
    const { host, jwt, token } = await newHost();
    host.configure({ guard: { readOnly: true } });
    await host.cli("ziti", "enroll", "laptop.jwt");
    await host.cli("ziti", "enroll", "laptop.jwt", "-o", "again.json");
    await host.cli("ziti", "renew", "laptop.json");
    await host.cli("ziti", "renew", "laptop.json", "--force");
    const records = host.journal();
    expect(records.map(({ tool, status }) => `${tool} ${status}`)).toEqual([
      "ziti_enroll applied",
      "ziti_enroll refused",
      "ziti_renew applied",
    ]);
    const keyLine = JSON.parse(host.read("laptop.json")).id.key.split("\n")[1];
    expect([jwt, token, keyLine].flatMap((secret) => host.filesContaining(secret))).toEqual([
      "laptop.jwt",
      "laptop.json",
    ]);
    host.configure({ guard: {} });
    expect((await host.cli("undo", records[2].changeId, "--yes")).stderr).toContain("cannot be undone");
    expect((await host.cli("audit", "verify")).code).toBe(0);
  });

  test("does not hold up a renewal when the settings are broken", async () => {
    const { host } = await newHost();
    await host.cli("ziti", "enroll", "laptop.jwt");
    host.configure("gaurd: {}");
    expect(await host.cli("ziti", "renew", "laptop.json", "--force")).toMatchObject({
      code: 0,
      stdout: expect.stringContaining("Renewed"),
      stderr: expect.stringContaining("could not be journalled"),
    });
  });
});

describe("renew", () => {
  const renewed = async (instance, ...args) =>
    JSON.parse((await instance.cli("ziti", "renew", "--json", ...args)).stdout).renewed;

  test.each([{ oidc: false }, { oidc: true }])("waits until it is due, asked for or forced (%j)", async (options) => {
    const network = await newNetwork(options);
    const { ziti, instance, agent } = network;
    ziti.validity = [-360, 5];
    await enrolled(network, "ops", { isAdmin: true });
    ziti.validity = [-1, 365];
    instance.configure({ ziti: { identity: "ops.json" } });
    await agent.call("ziti_status");
    const before = JSON.parse(instance.read("ops.json"));
    expect([await renewed(instance), await renewed(instance), await renewed(instance, "--force")]).toEqual([
      true,
      false,
      true,
    ]);
    ziti.store.all("authenticators").at(-1).isExtendRequested = true;
    expect(await renewed(instance)).toBe(true);
    expect(JSON.parse(instance.read("ops.json")).id.key).not.toBe(before.id.key);
    ziti.sessions.expireAll();
    expect((await agent.call("ziti_status")).identity.name).toBe("ops");
  });

  test("writes to the files that the identity names, and keeps the rest of it", async () => {
    const network = await newNetwork();
    const { instance } = network;
    await enrolled(network, "ops");
    const { ztAPI, id } = JSON.parse(instance.read("ops.json"));
    for (const part of ["key", "cert", "ca"]) instance.write(`pki/${part}.pem`, id[part].slice(4));
    const text = `\ufeff${JSON.stringify({ ztAPI, configTypes: ["all"], id: { key: "file:key.pem", cert: `file://${instance.path("pki/cert.pem")}`, ca: "ca.pem" } })}\r\n`;
    instance.write("pki/ops.json", text);
    const inodes = () => ["ops.json", "key.pem", "cert.pem"].map((name) => statSync(instance.path(`pki/${name}`)).ino);
    const before = inodes();
    expect([await renewed(instance, "pki/ops.json", "--force"), await renewed(instance, "pki/ops.json")]).toEqual([
      true,
      false,
    ]);
    expect(instance.read("pki/ops.json")).toBe(text);
    expect(instance.read("pki/key.pem")).not.toBe(id.key.slice(4));
    expect(inodes()).toEqual(before);
  });

  test("keeps the inode of an identity file, and a running server follows the files that it names", async () => {
    const network = await newNetwork();
    const { ziti, instance, agent } = network;
    const file = await enrolled(network, "ops", { isAdmin: true });
    linkSync(file, instance.path("mounted.json"));
    await renewed(instance, file, "--force");
    expect(instance.read("mounted.json")).toBe(instance.read("ops.json"));

    const { ztAPI, id } = JSON.parse(instance.read("ops.json"));
    instance.write("both.pem", id.key.slice(4) + id.cert.slice(4));
    instance.write("ops.json", JSON.stringify({ ztAPI, id: { ...id, key: "both.pem", cert: "both.pem" } }));
    instance.configure({ ziti: { identity: "ops.json" } });
    await agent.call("ziti_status");
    await renewed(instance, "--force");
    ziti.sessions.expireAll();
    expect((await agent.call("ziti_status")).identity.name).toBe("ops");
  });

  test("names a certificate that the controller does not count as its own", async () => {
    const network = await newNetwork();
    const file = await enrolled(network, "ops");
    delete network.store.all("authenticators").at(-1).isIssuedByNetwork;
    expect((await network.instance.cli("ziti", "renew", file, "--force")).stderr).toContain(
      "not issued by the Ziti network",
    );
  });

  test.each([true, false])("loses no key when the last answer is lost (carried out: %s)", async (carriedOut) => {
    const network = await newNetwork();
    const { ziti, instance, agent } = network;
    const file = await enrolled(network, "ops");
    ziti.controllers[0].intercept = async ({ path }, carryOut) => {
      if (!path.endsWith("/extend-verify")) return undefined;
      if (carriedOut) await carryOut();
      return { reset: true };
    };
    expect((await instance.cli("ziti", "renew", file, "--force")).stderr).toContain("Run the command again");

    await agent.call("ziti_identity_update", { identity: "ops", disabled: true });
    expect((await instance.cli("ziti", "renew", file)).code).toBe(1);
    expect(existsSync(`${file}.renewing`)).toBe(true);
    await agent.call("ziti_identity_update", { identity: "ops", disabled: false, ...YES });
    expect([await renewed(instance, file), await renewed(instance, file)]).toEqual([carriedOut, false]);
    expect(existsSync(`${file}.renewing`)).toBe(false);
  });
});
