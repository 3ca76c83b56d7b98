import { randomUUID } from "node:crypto";
import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Agent, request } from "undici";
import { MOUNTS, type RoleOptions } from "../../fakes/vault.js";
import { freePort } from "../../support/network.js";
import { startServer } from "./process.js";

function policy(capabilities: string[]) {
  const allowed = Object.keys(MOUNTS).map((mount) => [`${mount}*`, { capabilities }]);
  return JSON.stringify({ path: { ...Object.fromEntries(allowed), "kv/data/private/*": { capabilities: ["deny"] } } });
}

/** Vault or OpenBao in memory, behind a private CA, and set up as the fake is. */
export async function startVault(program: string, { namespaces }: { namespaces: boolean }) {
  const dir = mkdtempSync(join(tmpdir(), "netwright-vault-"));
  const [port, root] = [await freePort(), randomUUID()];
  const flags = [`-dev-tls-cert-dir=${dir}`, `-dev-listen-address=127.0.0.1:${port}`, `-dev-root-token-id=${root}`];
  const server = await startServer(program, ["server", "-dev-tls", "-dev-no-store-token", ...flags], {
    env: { HOME: dir },
    ready: /Root Token/,
  });
  const [url, ca] = [`https://127.0.0.1:${port}`, join(dir, "vault-ca.pem")];
  const dispatcher = new Agent({ connect: { ca: readFileSync(ca) } });

  async function api(path: string, json?: object, namespace = "", more = {}, method = json ? "POST" : "GET") {
    const headers = { "x-vault-token": root, "x-vault-namespace": namespace, ...more };
    const options = { method, headers, body: json && JSON.stringify(json), dispatcher };
    const reply = await request(`${url}/v1/${path.split("/").map(encodeURIComponent).join("/")}`, options);
    const text = await reply.body.text();
    if (reply.statusCode >= 300) throw new Error(`The server answered ${reply.statusCode} to ${path}: ${text}`);
    return text && JSON.parse(text);
  }

  if (namespaces) await api("sys/namespaces/team", {});
  for (const namespace of namespaces ? ["", "team"] : [""]) {
    await api("sys/auth/approle", { type: "approle" }, namespace);
    await api("sys/policies/acl/reader", { policy: policy(["read"]) }, namespace);
    await api("sys/policies/acl/writer", { policy: policy(["create", "read", "update"]) }, namespace);
    const lookUp = { path: { "auth/approle/role/+/secret-id/lookup": { capabilities: ["update"] } } };
    await api("sys/policies/acl/look-up", { policy: JSON.stringify(lookUp) }, namespace);
    for (const [mount, version] of Object.entries(MOUNTS)) {
      await api(`sys/mounts/${mount.slice(0, -1)}`, { type: "kv", options: { version: String(version) } }, namespace);
    }
  }

  async function newRole({ ttl, maxTtl, uses, namespace, readOnly, mayLookUp }: RoleOptions, headers = {}) {
    const roleId = randomUUID();
    const path = `auth/approle/role/${roleId}`;
    const limits = { token_ttl: ttl, token_max_ttl: maxTtl, secret_id_num_uses: uses };
    await api(
      path,
      {
        ...limits,
        role_id: roleId,
        token_policies: [readOnly ? "reader" : "writer", ...(mayLookUp ? ["look-up"] : [])],
      },
      namespace,
    );
    return { roleId, issued: await api(`${path}/secret-id`, {}, namespace, headers) };
  }

  const versioned = (path: string) =>
    Object.keys(MOUNTS).find((mount) => path.startsWith(mount) && MOUNTS[mount] === 2);
  const dataPath = (path: string) => (versioned(path) ? path.replace(versioned(path), "$&data/") : path);
  return {
    url,
    settings: { ca },
    api,
    put: (path, data, namespace) => api(dataPath(path), versioned(path) ? { data } : data, namespace),
    get: (path) => api(dataPath(path)).then(({ data }) => (versioned(path) ? data.data : data)),
    role: (options = {}) =>
      newRole(options).then(({ roleId, issued }) => ({ roleId, secretId: issued.data.secret_id })),
    async wrappedRole({ rewrapped = false, ...options } = {}) {
      const wrapping = { "x-vault-wrap-ttl": "10m" };
      const { roleId, issued } = await newRole(options, rewrapped ? {} : wrapping);
      const wrapped = rewrapped ? await api("sys/wrapping/wrap", issued.data, "", wrapping) : issued;
      return { roleId, wrappedSecretId: wrapped.wrap_info.token };
    },
    async liveTokens(roleId) {
      const { keys } = (await api("auth/token/accessors", undefined, "", {}, "LIST")).data;
      const tokens = keys.map((accessor) => api("auth/token/lookup-accessor", { accessor }).catch(() => undefined));
      return (await Promise.all(tokens)).filter((token) => token?.data.meta?.role_name === roleId).length;
    },
    async lock(roleId) {
      for (let tries = 0; tries < 5; tries++)
        await api("auth/approle/login", { role_id: roleId, secret_id: "wrong" }).catch(() => undefined);
    },
    unlock: async (roleId) =>
      api(`sys/locked-users/${(await api("sys/auth")).data["approle/"].accessor}/unlock/${roleId}`, {}),
    token: async () => (await api("auth/token/create", { policies: ["reader"] })).auth.client_token,
    revokeTokens: () => api("sys/leases/revoke-prefix/auth/approle", { sync: true }),
    async stop() {
      await dispatcher.close();
      await server.stop();
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
