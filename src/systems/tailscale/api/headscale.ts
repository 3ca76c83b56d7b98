import { z } from "zod";
import { Failure } from "../../../errors.js";
import { digestOf } from "../../../formats/digest.js";
import { listOf } from "../../../formats/go-list.js";
import { apiPath } from "../../../http/api-path.js";
import { type Api } from "./api.js";
import { matchUser } from "./lookup.js";
import { type Backend, type Device, device, type Key, type StoredPolicy, time, type User } from "./model.js";
import { explainRefusal } from "./refusal.js";

/** Without an expiry, a key is expired from the start or never expires, depending on the release. */
const KEY_SECONDS = 3600;

const strings = listOf(z.string());

const user = z
  .object({
    id: z.string(),
    name: z.string(),
    email: z.string().nullish(),
    displayName: z.string().nullish(),
    createdAt: time,
  })
  .transform(({ id, name, email, displayName, createdAt }): User => {
    // A policy names a user by address, or by name with "@" appended.
    const byName = name.includes("@") ? name : `${name}@`;
    const loginName = email || byName;
    const alias = byName === loginName ? undefined : byName;
    return {
      id,
      loginName,
      alias,
      displayName: displayName || undefined,
      type: "member",
      role: "member",
      created: createdAt,
    };
  });

// A node also carries its pre-auth key, in full if it is an old one; it is not read.
const node = z
  .object({
    id: z.string(),
    name: z.string(),
    givenName: z.string(),
    ipAddresses: strings,
    user: user.nullish(),
    online: z.boolean().optional(),
    createdAt: time,
    lastSeen: time,
    expiry: time,
    tags: strings,
    approvedRoutes: strings,
    availableRoutes: strings,
  })
  .transform((given): Device =>
    device.parse({
      nodeId: given.id,
      name: given.givenName,
      hostname: given.name,
      addresses: given.ipAddresses,
      user: given.tags.length > 0 ? undefined : given.user?.loginName,
      tags: given.tags,
      connectedToControl: given.online ?? false,
      created: given.createdAt,
      lastSeen: given.lastSeen,
      expires: given.expiry,
      authorized: true,
      advertisedRoutes: given.availableRoutes,
      enabledRoutes: given.approvedRoutes,
    }),
  );

const key = z
  .object({
    id: z.string(),
    user: user.nullish(),
    reusable: z.boolean().optional(),
    ephemeral: z.boolean().optional(),
    used: z.boolean().optional(),
    createdAt: time,
    expiration: time,
    aclTags: strings,
  })
  .transform(({ id, user: owner, reusable, ephemeral, used, createdAt, expiration, aclTags }): Key => {
    const invalid = (used && !reusable) || (expiration !== undefined && Date.parse(expiration) <= Date.now());
    const times = { created: createdAt, expires: expiration };
    return {
      id,
      keyType: "auth",
      user: owner?.loginName,
      reusable,
      ephemeral,
      tags: aclTags,
      ...times,
      invalid: invalid || undefined,
    };
  });

async function readPolicy(api: Api): Promise<StoredPolicy> {
  const stored = await api.get(z.object({ policy: z.string() }), "/policy").catch((error: unknown) => {
    // Until a policy is set, Headscale answers 500, and allows everything.
    if (error instanceof Failure && error.message.includes("acl policy not found")) return { policy: "" };
    throw error;
  });
  const text = stored.policy.trim() === "" ? "{}\n" : stored.policy;
  return { text, etag: digestOf(text, 32) };
}

/** Headscale 0.28 and later, through its REST API v1. */
export function headscaleBackend(api: Api): Backend {
  // Single objects are picked from their lists: before 0.30, an unknown id is a 500.
  const devices = (): Promise<Device[]> => api.list(node, "nodes", "/node");
  const users = (): Promise<User[]> => api.list(user, "users", "/user");
  const keys = (): Promise<Key[]> => api.list(key, "preAuthKeys", "/preauthkey");
  const deviceById = async (id: string): Promise<Device | null> =>
    (await devices()).find(({ nodeId }) => nodeId === id) ?? null;
  return {
    name: "Headscale",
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
    deleteDevice: (id) => api.send("DELETE", apiPath`/node/${id}`),
    users,
    user: async (id) => (await users()).find((each) => each.id === id) ?? null,
    deleteUser: (id) => api.send("DELETE", apiPath`/user/${id}`),
    keys: async () => (await keys()).filter(({ invalid }) => !invalid),
    key: async (id) => (await keys()).find((each) => each.id === id) ?? null,
    async createKey({ user: owner, reusable, ephemeral, tags, expirySeconds = KEY_SECONDS }) {
      const found = owner === undefined ? undefined : matchUser(await users(), owner);
      if (found === null) throw new Failure("not_found", `There is no user "${owner}".`);
      const expiration = new Date(Date.now() + expirySeconds * 1000).toISOString();
      const json = { user: found?.id, reusable, ephemeral, aclTags: tags, expiration };
      const reply = z.object({ preAuthKey: z.object({ id: z.string(), key: z.string() }) });
      const { preAuthKey } = await api.json(reply, { method: "POST", path: "/preauthkey", json });
      return { id: preAuthKey.id, secret: preAuthKey.key };
    },
    revokeKey: (id) => api.send("POST", "/preauthkey/expire", { id }),
    policy: () => readPolicy(api),
    async setPolicy(policy, etag) {
      // This API has no If-Match, so the policy is compared just before the write.
      if ((await readPolicy(api)).etag !== etag) {
        throw new Failure("conflict", "Someone else changed the policy a moment ago, so nothing was written.");
      }
      await api.send("PUT", "/policy", { policy });
    },
    async validatePolicy(policy) {
      const request = { method: "POST", path: "/policy/check", json: { policy }, repeatable: true } as const;
      const response = await api.request({ ...request, accept: [400, 404] });
      if (response.status === 404) return undefined;
      const errors = response.status === 400 ? [explainRefusal(response) ?? response.text] : [];
      return { valid: errors.length === 0, errors, warnings: [] };
    },
  };
}
