import { randomUUID } from "node:crypto";
import { fakeApi, type FakeReply, type FakeRequest, listen } from "../support/network.js";

export interface RoleOptions {
  /** Seconds. */
  ttl?: number;
  maxTtl?: number;
  /** How many logins the secret id is good for. */
  uses?: number;
  namespace?: string;
  readOnly?: boolean;
  /** Its policy lets it look up its own secret ids. */
  mayLookUp?: boolean;
}

/** `kv` and `teams/net` are KV version 2, and `legacy` is version 1. Policies cover all but paths with `private/`. */
export const MOUNTS = { "kv/": 2, "teams/net/": 2, "legacy/": 1 };

const refuse = (status: number, ...errors: string[]) => ({ status, json: { errors } });
const DENIED = refuse(403, "permission denied");
const LOCKOUT = 5;

/** AppRole, response wrapping, token lifetimes, namespaces and both KV engines, as Vault's HTTP API has them. */
export class FakeVault {
  requests: FakeRequest[] = [];
  /** Answers in Vault's place when it returns a reply. */
  intercept?: (request: FakeRequest) => FakeReply | Promise<FakeReply> | undefined;
  /** Every token starts with this, so that a test can look for any of them. */
  tokenPrefix = "hvs.canary-token-";
  url = "";
  close = async () => {};
  #secrets = new Map<string, object>();
  #roles = new Map();
  #tokens = new Map();
  #wrapped = new Map<string, { secretId: string; path: string }>();

  static async start() {
    const vault = new FakeVault();
    const answer = (request: FakeRequest) => vault.intercept?.(request) ?? vault.#answer(request);
    const { url, close } = await listen(fakeApi(answer, vault.requests));
    return Object.assign(vault, { url, close });
  }

  put(path: string, data: object, namespace = "") {
    this.#secrets.set(`${namespace}:${path}`, data);
  }

  get(path: string, namespace = "") {
    return this.#secrets.get(`${namespace}:${path}`);
  }

  role({ ttl = 32 * 86_400, maxTtl = 32 * 86_400, uses = Infinity, namespace = "", ...rest }: RoleOptions = {}) {
    const ids = { roleId: randomUUID(), secretId: `canary-secret-id-${randomUUID()}` };
    this.#roles.set(ids.roleId, { ...ids, ttl, maxTtl, uses, namespace, ...rest, failures: 0 });
    return ids;
  }

  /** With `rewrapped`, someone has unwrapped the secret id and wrapped it again themselves. */
  wrappedRole({ rewrapped = false } = {}) {
    const { roleId, secretId } = this.role();
    const wrappedSecretId = this.tokenPrefix + randomUUID();
    const path = rewrapped ? "sys/wrapping/wrap" : `auth/approle/role/${roleId}/secret-id`;
    this.#wrapped.set(wrappedSecretId, { secretId, path });
    return { roleId, wrappedSecretId };
  }

  token() {
    return this.#issue({ ttl: 3600, maxTtl: 3600, namespace: "" }).client_token;
  }

  revokeTokens() {
    this.#tokens.clear();
  }

  /** How many tokens of a role are neither revoked nor expired. */
  liveTokens(roleId: string) {
    return [...this.#tokens.values()].filter(({ role, expiresAt }) => role.roleId === roleId && expiresAt > Date.now())
      .length;
  }

  /** Sends wrong secret ids until the role is locked. */
  lock(roleId: string) {
    for (let tries = 0; tries < LOCKOUT; tries++) this.#logIn({ role_id: roleId, secret_id: "wrong" }, "");
  }

  unlock(roleId: string) {
    this.#roles.get(roleId).failures = 0;
  }

  /** How many requests went to a path that ends like this. */
  count(end: string) {
    return this.requests.filter(({ path }) => path.endsWith(end)).length;
  }

  #issue(role) {
    const id = this.tokenPrefix + randomUUID();
    this.#tokens.set(id, { role, issuedAt: Date.now() });
    return this.#extend(id);
  }

  #extend(id: string) {
    const token = this.#tokens.get(id);
    token.expiresAt = Math.min(Date.now() + token.role.ttl * 1000, token.issuedAt + token.role.maxTtl * 1000);
    return { client_token: id, lease_duration: Math.round((token.expiresAt - Date.now()) / 1000), renewable: true };
  }

  #logIn({ role_id, secret_id }, namespace: string) {
    const role = this.#roles.get(role_id);
    if (role?.failures >= LOCKOUT) return DENIED;
    if (!role || role.namespace !== namespace || role.secretId !== secret_id || role.uses < 1) {
      if (role) role.failures++;
      return refuse(400, "invalid role or secret ID");
    }
    Object.assign(role, { uses: role.uses - 1, failures: 0 });
    return { json: { auth: { ...this.#issue(role), metadata: { role_name: role.roleId } } } };
  }

  #answer(request: FakeRequest): FakeReply {
    const path = decodeURIComponent(request.path.replace(/^\/v1\//, ""));
    const { "x-vault-token": id, "x-vault-namespace": namespace = "" } = request.headers;
    if (path === "auth/approle/login") return this.#logIn(request.json ?? {}, namespace);
    if (path === "sys/wrapping/lookup") {
      const wrapped = this.#wrapped.get(request.json?.token ?? id);
      return wrapped
        ? { json: { data: { creation_path: wrapped.path } } }
        : refuse(400, "wrapping token is not valid or does not exist");
    }
    if (path === "sys/wrapping/unwrap") {
      const secretId = request.json?.token ? undefined : this.#wrapped.get(id)?.secretId;
      this.#wrapped.delete(id);
      if (!secretId) return refuse(400, "wrapping token is not valid or does not exist");
      return { json: { data: { secret_id: secretId } } };
    }
    const token = this.#tokens.get(id);
    if (!token || token.expiresAt <= Date.now() || token.role.namespace !== namespace) return DENIED;
    if (path === "auth/token/lookup-self") return { json: { data: { id } } };
    if (path === "auth/token/renew-self") return { json: { auth: this.#extend(id) } };
    if (path === "auth/token/revoke-self") return this.#tokens.delete(id) && { status: 204 };
    if (path.endsWith("/secret-id/lookup") && token.role.mayLookUp) {
      const { uses } = token.role;
      return uses < 1 ? { status: 204 } : { json: { data: { secret_id_num_uses: uses === Infinity ? 0 : uses } } };
    }
    if (path === "sys/capabilities-self") {
      const granted = token.role.readOnly ? ["read"] : ["create", "read", "update"];
      return { json: { capabilities: request.json.paths[0].includes("private/") ? ["deny"] : granted } };
    }
    const asked = path.replace(/^sys\/internal\/ui\/mounts\//, "");
    const [mount, version] = Object.entries(MOUNTS).find(([prefix]) => asked.startsWith(prefix)) ?? [];
    if (!mount) return DENIED;
    if (asked !== path) return { json: { data: { path: mount, type: "kv", options: { version: String(version) } } } };
    if (path.includes("private/") || (request.method !== "GET" && token.role.readOnly)) return DENIED;
    if (version === 2 && !path.startsWith(`${mount}data/`)) return refuse(404);
    return this.#keyValue(request, version === 2 ? path.replace("data/", "") : path, version, namespace);
  }

  #keyValue({ method, json }: FakeRequest, path: string, version: number, namespace: string): FakeReply {
    const data = this.get(path, namespace);
    if (method === "GET") return data ? { json: { data: version === 2 ? { data, metadata: {} } : data } } : refuse(404);
    if (version === 2 && !json.data) return refuse(400, "no data provided");
    if (version === 2 && json.options?.cas === 0 && data) return refuse(400, "check-and-set parameter did not match");
    this.put(path, version === 2 ? json.data : json, namespace);
    return version === 2 ? { json: { data: { version: 1 } } } : { status: 204 };
  }
}
