import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { resolveOptional, resolveSecret } from "../../src/secrets/reference.js";
import { scrubText } from "../../src/secrets/scrub.js";
import { conventionReference } from "../../src/secrets/vault-convention.js";
import { FakeVault } from "../fakes/vault.js";
import { connect } from "../support/agent.js";
import { newInstance } from "../support/instance.js";
import { fakeApi, freePort, listen } from "../support/network.js";
import { ownPorts } from "../support/own-ports.js";
import { startZiti } from "../systems/ziti/network.js";
import { doctorChecks, open, vaultContract } from "./vault-contract.js";

const STORED = "canary-stored-secret";
const REFERENCE = "vault:kv/tailscale/api#api_key";

let vault: FakeVault;
beforeEach(async () => {
  vault = await FakeVault.start();
  vault.put("kv/tailscale/api", { api_key: STORED, tailnet: "example.com" });
});
afterEach(() => vault.close());

/** A server that must never be sent anything. */
async function bystander() {
  const requests = [];
  const { url, close } = await listen(fakeApi(() => ({ json: {} }), requests));
  onTestFinished(close);
  return { url, requests };
}

const variables = (prefix: string, { roleId, secretId } = vault.role()) => ({
  [`${prefix}ADDR`]: vault.url,
  [`${prefix}ROLE_ID`]: roleId,
  [`${prefix}SECRET_ID`]: secretId,
});
const fromEnvironment = (env: Record<string, string>) => open(newInstance(undefined, env));

describe("against the fake", () => {
  vaultContract(() => vault);
});

describe("settings", () => {
  test.each(["VAULT_", "NAS_VAULT_"])("%s variables alone lead to the convention's secret", async (prefix) => {
    const instance = await fromEnvironment(variables(prefix));
    expect(await resolveOptional(instance, conventionReference(instance, "api_key"))).toBe(STORED);
    const tailnet = await resolveOptional(instance, conventionReference(instance, "tailnet"), { secret: false });
    expect(scrubText(`ana@${tailnet}`)).toBe("ana@example.com");
  });

  test("NAS_VAULT_KV_MOUNT moves the convention, which needs more than an address", async () => {
    const moved = await fromEnvironment({ ...variables("NAS_VAULT_"), NAS_VAULT_KV_MOUNT: "legacy/" });
    expect(conventionReference(moved, "api_key")).toBe("vault:legacy/tailscale/api#api_key");
    expect(conventionReference(await fromEnvironment({ VAULT_ADDR: vault.url }), "api_key")).toBeUndefined();
  });

  test("ids come from files as Windows saves them", async () => {
    const { roleId, secretId } = vault.role();
    const env = { VAULT_ADDR: vault.url, VAULT_ROLE_ID_FILE: "role", VAULT_SECRET_ID_FILE: "secret" };
    const files = newInstance(undefined, env);
    files.write("role", `\ufeff${roleId}\r\n`);
    files.write("secret", Buffer.from(`\ufeff${secretId}\r\n`, "utf16le"));
    expect(await resolveSecret(await open(files), REFERENCE)).toBe(STORED);
  });

  test("a token that was set for another Vault is not sent to this one", async () => {
    const env = { VAULT_ADDR: (await bystander()).url, VAULT_TOKEN: vault.token() };
    const instance = await open(newInstance({ vault: { address: vault.url } }, env));
    await expect(resolveSecret(instance, REFERENCE)).rejects.toThrow("no credentials");
    expect(vault.requests).toEqual([]);
  });

  test.each(["vault:kv/../sys/seal#x", "vault:kv//a#x", "vault:kv#x", "vault:kv/a", "vault:kv/a#", "vault:kv/a#b\n"])(
    "%j is refused before anything is sent",
    async (reference) => {
      const instance = await fromEnvironment(variables("VAULT_"));
      await expect(resolveSecret(instance, reference)).rejects.toMatchObject({ code: "invalid_input" });
      expect(vault.requests).toEqual([]);
    },
  );

  test("a misspelt key gives its line", async () => {
    const instance = await open(newInstance(`vault:\n  address: ${vault.url}\n  roleID: x\n`));
    await expect(resolveSecret(instance, REFERENCE)).rejects.toThrow(/netwright.yaml:3: .*did you mean "roleId"/);
  });

  test("no route may lead to Vault", async () => {
    const agent = await connect(newInstance(undefined, { VAULT_ADDR: vault.url }));
    const error = await agent.error("add_service", { host: "v.localhost", port: Number(new URL(vault.url).port) });
    expect(error).toMatchObject({ code: "denied", message: expect.stringContaining("Vault") });
  });
});

describe("requests", () => {
  test("calls at the same time share one login and one read, and a 32-day token is left alone", async () => {
    const instance = await fromEnvironment(variables("VAULT_"));
    await Promise.all(Array.from({ length: 20 }, () => resolveSecret(instance, REFERENCE)));
    await resolveSecret(instance, REFERENCE, { fresh: true });
    expect(["/login", "/data/tailscale/api", "/renew-self"].map((end) => vault.count(end))).toEqual([1, 2, 0]);
  });

  test("the login outlives an edit of another section", async () => {
    const files = newInstance(undefined, variables("VAULT_", vault.role({ uses: 1 })));
    await resolveSecret(await open(files), REFERENCE);
    files.configure({ guard: { readOnly: true } });
    expect(await resolveSecret(await open(files), REFERENCE, { fresh: true })).toBe(STORED);
  });

  test("a process never repeats a rejected login", async () => {
    const instance = await fromEnvironment({ ...variables("VAULT_"), VAULT_SECRET_ID: "a-wrong-secret-id" });
    for (let call = 0; call < 3; call++) await expect(resolveSecret(instance, REFERENCE)).rejects.toThrow("rejected");
    expect(vault.count("/login")).toBe(1);
  });

  test("processes that start at once send a bad secret id once, and not again the next day", async () => {
    const instance = newInstance(await ownPorts(), { ...variables("VAULT_"), VAULT_SECRET_ID: "a-wrong-secret-id" });
    await Promise.all(Array.from({ length: 6 }, () => doctorChecks(instance)));
    instance.clock.advance(86_400_000);
    expect(await doctorChecks(instance)).toContainEqual(
      expect.objectContaining({ name: "vault", detail: expect.stringContaining("never sent again") }),
    );
    expect(vault.count("/login")).toBe(1);
  });

  test("one wrong secret id after another stops short of locking the role", async () => {
    const files = newInstance({ vault: { address: vault.url, roleId: vault.role().roleId, secretId: "file:id" } });
    const instance = await open(files);
    for (let tries = 0; tries < 6; tries++) {
      files.write("id", `wrong-secret-id-${tries}`);
      await expect(resolveSecret(instance, REFERENCE)).rejects.toThrow(tries < 4 ? "was rejected" : "would lock it");
    }
    expect(vault.count("/login")).toBe(4);
  });

  test("a standby that has not caught up is asked again", async () => {
    const behind = new Set(["/v1/auth/approle/login", "/v1/kv/data/tailscale/api"]);
    vault.intercept = ({ path }) =>
      behind.delete(path) ? { status: 412, json: { errors: ["required index state not present"] } } : undefined;
    expect(await resolveSecret(await fromEnvironment(variables("VAULT_")), REFERENCE)).toBe(STORED);
    expect(behind.size).toBe(0);
  });

  test("Ziti logs in again while Vault is sealed, and says that a new token went to a file", async () => {
    const ziti = await startZiti();
    vault.put("kv/ziti", { password: ziti.settings.password });
    const settings = { ziti: { ...ziti.settings, password: "vault:kv/ziti#password" }, vault: { storePath: "kv/new" } };
    const agent = await connect(newInstance(settings, variables("VAULT_")));
    await agent.call("ziti_status");
    vault.intercept = () => ({ status: 503, json: { errors: ["Vault is sealed"] } });
    ziti.sessions.expireAll();
    expect(await agent.call("ziti_identity_create", { name: "laptop" })).toMatchObject({
      enrollment: { reference: expect.stringMatching(/^file:/) },
      warnings: [expect.stringMatching(/could not be stored in Vault.*sealed/)],
    });
  });

  test("a session revokes its token when it ends, but not one that was supplied", async () => {
    const [ids, supplied] = [vault.role(), vault.token()];
    for (const env of [variables("VAULT_", ids), { VAULT_ADDR: vault.url, VAULT_TOKEN: supplied }]) {
      const agent = await connect(newInstance(await ownPorts(), env), ["--toolsets", "core"]);
      await agent.call("doctor");
      await agent.client.close();
    }
    expect(vault.liveTokens(ids.roleId)).toBe(0);
    const revoked = vault.requests.filter(({ path }) => path.endsWith("/revoke-self"));
    expect(revoked.map(({ headers }) => headers["x-vault-token"])).not.toContain(supplied);
  });

  test.each(["kv", "legacy"])("%s is read where the mount cannot be looked up", async (mount) => {
    vault.put(`${mount}/a`, { b: "found-by-trying" });
    vault.intercept = ({ path }) => (path.includes("/sys/internal/") ? { status: 404 } : undefined);
    expect(await resolveSecret(await fromEnvironment(variables("VAULT_")), `vault:${mount}/a#b`)).toBe(
      "found-by-trying",
    );
  });

  test("another engine is never read, since a read can create a credential", async () => {
    vault.intercept = ({ path }) =>
      path.includes("/mounts/") ? { json: { data: { path: "db/", type: "database" } } } : undefined;
    const instance = await fromEnvironment(variables("VAULT_"));
    await expect(resolveSecret(instance, "vault:db/creds/admin#password")).rejects.toThrow("database engine");
    expect(vault.count("/v1/db/creds/admin")).toBe(0);
  });

  test("a sealed Vault is bridged by the last value, and used again once it is back", async () => {
    const instance = await fromEnvironment(variables("VAULT_"));
    await resolveSecret(instance, REFERENCE);
    vault.intercept = () => ({ status: 503, json: { errors: ["Vault is sealed"] } });
    vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + 120_000 });
    onTestFinished(() => void vi.useRealTimers());
    expect(await resolveSecret(instance, REFERENCE)).toBe(STORED);
    expect(await resolveSecret(instance, REFERENCE, { fresh: true })).toBe(STORED);
    await expect(resolveSecret(instance, REFERENCE, { fresh: "only" })).rejects.toMatchObject({
      hint: "Unseal Vault.",
    });
    vault.intercept = undefined;
    vault.put("kv/tailscale/api", { api_key: "after-the-outage" });
    vi.setSystemTime(Date.now() + 120_000);
    expect(await resolveSecret(instance, REFERENCE)).toBe("after-the-outage");
  });
});

describe("when Vault fails", () => {
  const echo = (request) => [`refused ${JSON.stringify(request.headers)} ${request.text}`];
  const FAULTS = {
    timeout: [() => new Promise(() => {}), /no answer within/],
    reset: [() => ({ reset: true }), /Cannot reach Vault/],
    403: [(request) => ({ status: 403, json: { errors: echo(request) } }), /403/],
    redirect: [(request, url) => ({ status: 307, headers: { location: url + request.path } }), /redirect/],
  };
  const cases = Object.keys(FAULTS).flatMap((fault) => ["login", "read"].map((step) => [fault, step]));

  test.each(cases)("a %s at the %s is named, warned of once, and shows no canary", async (fault, step) => {
    const [answer, cause] = FAULTS[fault];
    const elsewhere = await bystander();
    const env = { ...variables("VAULT_"), DEBUG: "node-vault", http_proxy: elsewhere.url, HTTP_PROXY: elsewhere.url };
    const instance = newInstance(
      { ...(await ownPorts()), vault: { timeout: "3s" }, tailscale: { apiKey: REFERENCE } },
      env,
    );
    const agent = await connect(instance, ["--toolsets", "core,proxy"]);
    await agent.toolNames();
    expect(vault.requests, "start-up asks Vault nothing").toEqual([]);
    const apiKeyCheck = async () => (await agent.call("doctor")).items.find(({ name }) => name === "tailscale.apiKey");
    if (step === "read") expect(await apiKeyCheck()).toMatchObject({ status: "ok" });

    vault.intercept = (request) => answer(request, elsewhere.url);
    for (let call = 0; call < 2; call++) {
      expect(await apiKeyCheck()).toMatchObject({ status: "fail", detail: expect.stringMatching(cause) });
    }
    expect(await agent.call("add_service", { host: "app.localhost", port: await freePort() })).toMatchObject({
      applied: true,
    });
    await agent.call("audit_list");
    expect(agent.seen.match(/netwright: Warning/g)).toHaveLength(1);
    expect(agent.seen).not.toContain("canary");
    expect(instance.filesContaining("canary")).toEqual([]);
    expect(elsewhere.requests).toEqual([]);
  });
});
