import { randomUUID } from "node:crypto";
import { statSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { openInstance } from "../../src/instance/instance.js";
import { resolveOptional, resolveSecret } from "../../src/secrets/reference.js";
import { scrubText } from "../../src/secrets/scrub.js";
import { storeSecret } from "../../src/secrets/store.js";
import type { FakeVault } from "../fakes/vault.js";
import { newInstance, type TestInstance } from "../support/instance.js";
import { ownPorts } from "../support/own-ports.js";

type Admin = "put" | "get" | "role" | "wrappedRole" | "token" | "revokeTokens" | "liveTokens" | "lock" | "unlock";

/** What the fake and the real server both let a test do. */
export type VaultUnderTest = { url: string; settings?: object } & {
  [Name in Admin]: (...args: Parameters<FakeVault[Name]>) => any;
};

const ports = await ownPorts();

export function open(instance: TestInstance) {
  return openInstance(instance.dir, instance.env, ["vault", "guard", "serve", "gateway"]);
}

export async function doctorChecks(instance: TestInstance) {
  return JSON.parse((await instance.cli("doctor", "--json")).stdout).items;
}

const fresh = { fresh: true };

/** What must hold against any Vault. It runs on the fake, and in `npm run test:real` on Vault and OpenBao. */
export function vaultContract(server: () => VaultUnderTest, { namespaces = true } = {}) {
  const configured = (settings: object) =>
    newInstance({ ...ports, vault: { address: server().url, ...server().settings, ...settings } });
  const withRole = async (options = {}, settings = {}) =>
    open(configured({ ...(await server().role(options)), ...settings }));

  async function stored(mount = "kv", namespace?: string) {
    const [path, value] = [`${mount}/${randomUUID()}/api`, `value-${randomUUID()}`];
    await server().put(path, { key: value }, namespace);
    return { path, value, reference: `vault:${path}#key` };
  }

  test.each(["kv", "legacy", "teams/net"])("a secret on the mount %s resolves, and is scrubbed", async (mount) => {
    const { reference, value } = await stored(mount);
    expect(await resolveSecret(await withRole(), reference)).toBe(value);
    expect(scrubText(`got ${value}`)).toBe("got ****");
  });

  test("spaces, ? and % in a path stay part of the path", async () => {
    await server().put("kv/a b?version=1/50%/ключ", { "the key": "odd-path-value" });
    expect(await resolveSecret(await withRole(), "vault:kv/a b?version=1/50%/ключ#the key")).toBe("odd-path-value");
  });

  test("a rotated secret is read again when it is asked for fresh", async () => {
    const [instance, { path, reference, value }] = [await withRole(), await stored()];
    await resolveSecret(instance, reference);
    await server().put(path, { key: "rotated-value" });
    expect(await resolveSecret(instance, reference)).toBe(value);
    expect(await resolveSecret(instance, reference, fresh)).toBe("rotated-value");
  });

  test("an absent secret or key is named, and is no error where it is optional", async () => {
    const [instance, { path }] = [await withRole(), await stored()];
    await expect(resolveSecret(instance, `vault:${path}#other`)).rejects.toMatchObject({ hint: "Its keys are: key." });
    await expect(resolveSecret(instance, "vault:kv/nowhere#key")).rejects.toThrow("no secret at kv/nowhere");
    expect(await resolveOptional(instance, `vault:${path}#other`)).toBeUndefined();
    expect(await resolveOptional(instance, "vault:legacy/nowhere#key")).toBeUndefined();
  });

  test("a path outside the policy is named, and does not cost the login", async () => {
    const [instance, { reference, value }] = [await withRole({ uses: 1 }), await stored()];
    await resolveSecret(instance, reference);
    await expect(resolveOptional(instance, "vault:kv/private/db#key")).rejects.toMatchObject({
      message: expect.stringMatching(/403.*permission denied/),
      hint: expect.stringContaining("kv/data/private/db"),
    });
    expect(await resolveSecret(instance, reference, fresh)).toBe(value);
  });

  test.runIf(namespaces)("the namespace goes with the login and with the read", async () => {
    const { reference, value } = await stored("kv", "team");
    expect(await resolveSecret(await withRole({ namespace: "team" }, { namespace: "team" }), reference)).toBe(value);
    expect(await resolveOptional(await withRole(), reference)).toBeUndefined();
  });

  test("the token is renewed, so a secret id for one use lasts past the token's lifetime", async () => {
    const [instance, { reference, value }] = [await withRole({ ttl: 6, uses: 1 }), await stored()];
    await resolveSecret(instance, reference);
    await sleep(7500);
    expect(await resolveSecret(instance, reference, fresh)).toBe(value);
  });

  test("past the token's maximum lifetime it logs in again", async () => {
    const [instance, { reference, value }] = [await withRole({ ttl: 3, maxTtl: 3 }), await stored()];
    await resolveSecret(instance, reference);
    await sleep(4000);
    expect(await resolveSecret(instance, reference, fresh)).toBe(value);
  });

  test("a revoked token leads to a new login", async () => {
    const [instance, { reference, value }] = [await withRole(), await stored()];
    await resolveSecret(instance, reference);
    await server().revokeTokens();
    expect(await resolveSecret(instance, reference, fresh)).toBe(value);
  });

  test("a token in a file is read again, as Vault Agent rewrites it", async () => {
    const [files, { reference, value }] = [configured({ token: "file:secrets/token" }), await stored()];
    files.write("secrets/token", "hvs.no-longer-valid\n");
    await expect(resolveSecret(await open(files), reference)).rejects.toThrow("403");
    files.write("secrets/token", `${await server().token()}\r\n`);
    expect(await resolveSecret(await open(files), reference)).toBe(value);
  });

  test("a wrapped secret id serves many processes, though it unwraps once", async () => {
    const ids = await server().wrappedRole();
    const instance = configured(ids);
    for (const checks of await Promise.all([1, 2, 3].map(() => doctorChecks(instance)))) {
      expect(checks).toContainEqual(expect.objectContaining({ name: "vault", status: "ok" }));
    }
    await expect(resolveSecret(await open(configured(ids)), "vault:kv/a#b")).rejects.toThrow("unwrapped elsewhere");
  });

  test("a wrong secret id never locks the role, however often netwright starts", async () => {
    const { roleId, secretId } = await server().role();
    const instance = configured({ roleId, secretId: "file:secrets/id" });
    instance.write("secrets/id", "a-wrong-secret-id");
    for (let start = 0; start < 6; start++) {
      const check = (await doctorChecks(instance)).find(({ name }) => name === "vault");
      expect(check).toMatchObject({ status: "fail", detail: expect.stringContaining("rejected") });
    }
    instance.write("secrets/id", secretId);
    expect(await doctorChecks(instance)).toContainEqual(expect.objectContaining({ name: "vault", status: "ok" }));
  });

  test("a role that was locked works again once it is unlocked, without a restart", async () => {
    const [ids, { reference, value }] = [await server().role(), await stored()];
    const instance = await open(configured(ids));
    await server().lock(ids.roleId);
    await expect(resolveSecret(instance, reference)).rejects.toMatchObject({ hint: expect.stringContaining("locked") });
    await server().unlock(ids.roleId);
    expect(await resolveSecret(instance, reference)).toBe(value);
  });

  test.each([
    [{ uses: 1 }, "used up"],
    [{ uses: 1, mayLookUp: true }, "used up"],
    [{ uses: 4, mayLookUp: true }, "only 3 more"],
    [{ mayLookUp: true }, undefined],
    [{}, undefined],
  ])("doctor warns of a secret id with a limit (%j)", async (options, warning) => {
    const checks = await doctorChecks(configured(await server().role(options)));
    expect(checks.find(({ name }) => name === "vault.secretId")).toEqual(
      warning && expect.objectContaining({ status: "warn", detail: expect.stringContaining(warning) }),
    );
  });

  test("a secret id in a wrapper that AppRole did not make is refused", async () => {
    const ids = await server().wrappedRole({ rewrapped: true });
    await expect(resolveSecret(await open(configured(ids)), "vault:kv/a#b")).rejects.toThrow(
      "made by sys/wrapping/wrap",
    );
    expect(await server().liveTokens(ids.roleId)).toBe(0);
  });

  test("the token of a login is revoked when the settings change", async () => {
    const [ids, { reference }] = [await server().role(), await stored()];
    const files = configured(ids);
    await resolveSecret(await open(files), reference);
    expect(await server().liveTokens(ids.roleId)).toBe(1);
    files.configure({ vault: { address: server().url, ...server().settings, token: await server().token() } });
    await resolveSecret(await open(files), reference);
    await expect.poll(() => server().liveTokens(ids.roleId), { timeout: 20_000 }).toBe(0);
  });

  test.each(["kv", "legacy"])("a new secret goes to the store path on %s, and to no file", async (mount) => {
    const files = configured({ ...(await server().role()), storePath: `${mount}/netwright` });
    const [instance, value] = [await open(files), `new-${randomUUID()}`];
    const reference = await storeSecret(instance, "auth key/../1", value);
    expect(reference).toMatch(new RegExp(`^vault:${mount}/netwright/auth-key-1-\\w+#value$`));
    expect(await server().get(reference.slice("vault:".length, -"#value".length))).toEqual({ value });
    expect(await resolveSecret(instance, reference)).toBe(value);
    expect(files.filesContaining(value)).toEqual([]);
    expect(await doctorChecks(files)).toContainEqual(
      expect.objectContaining({ name: "vault.storePath", status: "ok" }),
    );
  });

  test("a new secret that Vault refuses is kept in a private file, and doctor names the grant", async () => {
    const files = configured({ ...(await server().role({ readOnly: true })), storePath: "kv/netwright" });
    const file = (await storeSecret(await open(files), "key", "shown-only-once")).replace(/^file:/, "");
    expect(files.read(file)).toBe("shown-only-once");
    expect(statSync(files.path(file)).mode & 0o777).toBe(0o600);
    const check = (await doctorChecks(files)).find(({ name }) => name === "vault.storePath");
    expect(check).toMatchObject({ status: "fail", fix: expect.stringContaining("kv/data/netwright/*") });
  });
}
