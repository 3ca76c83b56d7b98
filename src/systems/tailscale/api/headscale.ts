import { z } from "zod";
import { attempt, Failure } from "../../../errors.js";
import { digestOf } from "../../../formats/digest.js";
import { apiPath } from "../../../http/api-path.js";
import { reasonGiven } from "../../../http/client.js";
import { headscaleDialect } from "../policy/dialect.js";
import { type Api, requiredList } from "./api.js";
import { key, node, user } from "./headscale-replies.js";
import { type HeadscaleVersion, unsupportedVersion } from "./headscale-version.js";
import { matchUser } from "./lookup.js";
import { type Backend, type Device, type Key, type StoredPolicy, time, type User } from "./model.js";
import { explainRefusal } from "./refusal.js";

/** Without an expiry, a key is expired from the start or never expires, depending on the release. */
const KEY_SECONDS = 3600;
/** Go's zero time. */
const NEVER = "0001-01-01T00:00:00Z";

const apiKey = z.object({ prefix: z.string(), expiration: time });

function storedPolicy(given: string, inFile: boolean): StoredPolicy {
  const text = given.trim() === "" ? "{}\n" : given;
  return { text, etag: digestOf(text, 32), ...(inFile && { inFile }) };
}

async function readPolicy(api: Api): Promise<StoredPolicy> {
  const reply = await attempt(() =>
    api.get(z.object({ policy: z.string(), updatedAt: z.string().nullish() }), "/policy"),
  );
  // A policy from a file has no time of change.
  if (!(reply instanceof Failure))
    return storedPolicy(reply.policy, reply.updatedAt === null || reply.updatedAt === NEVER);
  // With no policy in its database, or no path to a file, Headscale answers 500 and allows everything.
  if (reasonGiven(reply).includes("acl policy not found")) return storedPolicy("", false);
  if (reasonGiven(reply).includes('reading policy from path ""')) return storedPolicy("", true);
  throw reply;
}

/** Up to 0.27, a node has `validTags` and `forcedTags` in place of `tags`. */
const nodeList = z.object({
  nodes: requiredList(
    z.preprocess((given) => {
      if (given instanceof Object && ("validTags" in given || "forcedTags" in given) && !("tags" in given)) {
        throw unsupportedVersion("0.27 or older");
      }
      return given;
    }, node),
  ),
});

/** Headscale 0.28 and later, through its REST API v1. `version` fails for an older one. */
export function headscaleBackend(api: Api, version: () => Promise<HeadscaleVersion | undefined>): Backend {
  const supported = <T>(read: () => Promise<T>): Promise<T> => version().then(read);
  // Single objects are picked from their lists: before 0.30, an unknown id is a 500.
  const users = (): Promise<User[]> => supported(() => api.list(user, "users", "/user"));
  const devices = async (): Promise<Device[]> => {
    const [{ nodes }, owners] = await Promise.all([supported(() => api.get(nodeList, "/node")), users()]);
    // After a rename, Headscale goes on showing the user's old name in their nodes.
    const names = new Map(owners.map(({ id, loginName }) => [id, loginName]));
    return nodes.map((each) => ({ ...each, user: names.get(each.userId ?? "") ?? each.user }));
  };
  const keys = (): Promise<Key[]> => supported(() => api.list(key, "preAuthKeys", "/preauthkey"));
  const deviceById = async (id: string): Promise<Device | null> =>
    (await devices()).find(({ nodeId }) => nodeId === id) ?? null;
  return {
    name: "Headscale",
    dialect: async () => headscaleDialect((await version())?.minor),
    devices,
    device: deviceById,
    async routes(id) {
      const found = await deviceById(id);
      if (!found) throw new Failure("not_found", `There is no device ${id}.`);
      return { advertisedRoutes: found.advertisedRoutes, enabledRoutes: found.enabledRoutes };
    },
    setRoutes: (id, routes) => api.send("POST", apiPath`/node/${id}/approve_routes`, { routes }),
    setTags: (id, tags) => api.send("POST", apiPath`/node/${id}/tags`, { tags }),
    renameDevice: (id, name) => api.send("POST", apiPath`/node/${id}/rename/${name}`),
    expireDevice: (id) => api.send("POST", apiPath`/node/${id}/expire`),
    async setKeyExpiry(id, { keyExpiryDisabled, expires = NEVER }) {
      // 0.28 would ignore disableExpiry, and expire the node at once. It reads the zero time as "never".
      const canDisable = ((await version())?.minor ?? 0) >= 29;
      const json = keyExpiryDisabled && canDisable ? { disableExpiry: true } : { expiry: expires };
      // Up to 0.29 these are read from the query, and from 0.30 from the body.
      await api.request({ method: "POST", path: apiPath`/node/${id}/expire`, query: json, json });
    },
    deleteDevice: (id) => api.send("DELETE", apiPath`/node/${id}`),
    users,
    user: async (id) => (await users()).find((each) => each.id === id) ?? null,
    deleteUser: (id) => api.send("DELETE", apiPath`/user/${id}`),
    keys: async () => (await keys()).filter(({ invalid }) => !invalid),
    key: async (id) => (await keys()).find((each) => each.id === id) ?? null,
    async createKey({ user: owner, ownerId, reusable, ephemeral, tags, expirySeconds = KEY_SECONDS }) {
      const found = owner === undefined ? undefined : matchUser(await users(), ownerId ?? owner);
      if (found === null) throw new Failure("not_found", `There is no user "${owner}".`);
      const expiration = new Date(Date.now() + expirySeconds * 1000).toISOString();
      const json = { user: found?.id, reusable, ephemeral, aclTags: tags, expiration };
      const reply = z.object({ preAuthKey: z.object({ id: z.string(), key: z.string() }) });
      const { preAuthKey } = await api.json(reply, { method: "POST", path: "/preauthkey", json });
      return { id: preAuthKey.id, secret: preAuthKey.key };
    },
    async ownKeyEnd() {
      for (const { prefix, expiration } of await api.list(apiKey, "apiKeys", "/apikey")) {
        if (await api.login.keyStartsWith(prefix.replace(/\*+$/, ""))) return expiration;
      }
      return undefined;
    },
    revokeKey: (id) => api.send("POST", "/preauthkey/expire", { id }),
    policy: () => supported(() => readPolicy(api)),
    async setPolicy(policy, etag) {
      // This API has no If-Match, so the policy is compared just before the write.
      if ((await readPolicy(api)).etag !== etag) {
        throw new Failure(
          "conflict",
          "Someone else changed the policy a moment ago, so nothing was written.",
          "Read it again, and repeat the call if it is still wanted.",
        );
      }
      await api.send("PUT", "/policy", { policy });
    },
    async validatePolicy(policy) {
      if ((await version())?.minor === 28) return undefined;
      const request = { method: "POST", path: "/policy/check", json: { policy }, repeatable: true } as const;
      const response = await api.request({ ...request, accept: [400, 404] });
      if (response.status === 404) return undefined;
      const errors = response.status === 400 ? [explainRefusal(response) ?? response.text] : [];
      return { valid: errors.length === 0, errors, warnings: [] };
    },
  };
}
