import { z } from "zod";
import { Failure } from "../../../errors.js";
import { listOf } from "../../../formats/go-list.js";
import type { Verdict } from "../../../formats/validation.js";
import { apiPath } from "../../../http/api-path.js";
import type { HttpRequest } from "../../../http/client.js";
import { TAILSCALE } from "../policy/dialect.js";
import { type Api, tailnetPath } from "./api.js";
import { type Backend, device, deviceRoutes, type Key, type KeySettings, time, user } from "./model.js";
import { findingsIn, verdictReply } from "./refusal.js";

export const HUJSON = "application/hujson";

const optional = <T>(schema: z.ZodType<T>): z.ZodType<T | undefined> =>
  schema.nullish().transform((value) => value ?? undefined);
const [text, flag, strings] = [optional(z.string()), optional(z.boolean()), optional(listOf(z.string()))];
const joining = z.object({ reusable: flag, ephemeral: flag, preauthorized: flag, tags: strings });

const key = z
  .object({
    id: z.string(),
    keyType: text,
    description: text,
    created: time,
    expires: time,
    revoked: time,
    invalid: flag,
    userId: text,
    scopes: strings,
    tags: strings,
    issuer: text,
    subject: text,
    audience: text,
    customClaimRules: optional(z.record(z.string(), z.string())),
    capabilities: z.object({ devices: z.object({ create: joining.nullish() }).nullish() }).nullish(),
  })
  .transform(({ capabilities, revoked, invalid, tags, ...rest }): Key => {
    const create = capabilities?.devices?.create;
    return { ...rest, ...create, tags: tags ?? create?.tags, invalid: invalid || revoked !== undefined || undefined };
  });

function keyRequest(settings: KeySettings): object {
  if (settings.keyType !== "auth") return settings;
  const { description, expirySeconds, reusable, ephemeral, preauthorized, tags } = settings;
  const capabilities = { devices: { create: { reusable, ephemeral, preauthorized, tags } } };
  return { description, expirySeconds, capabilities };
}

/** Checks a policy, or runs a list of tests against the stored one. */
export async function askValidator(api: Api, body: Pick<HttpRequest, "body" | "json" | "headers">): Promise<Verdict> {
  const request = {
    ...body,
    method: "POST",
    path: tailnetPath`/acl/validate`,
    repeatable: true,
    accept: [400],
  } as const;
  // Tailscale answers 200 even when validation fails, and reports warnings in the same shape.
  const reply = (await api.json(verdictReply.nullable(), request)) ?? {};
  const [errors, warnings] = [findingsIn(reply, "errors"), findingsIn(reply, "warnings")];
  if (reply.message && errors.length === 0 && !/^warning/i.test(reply.message)) errors.push(reply.message);
  return { valid: errors.length === 0, errors, warnings };
}

/** Tailscale's own control plane, through API v2. */
export function hostedBackend(api: Api): Backend {
  return {
    name: "Tailscale",
    dialect: async () => TAILSCALE,
    // Routes come only with fields=all.
    devices: () => api.list(device, "devices", tailnetPath`/devices`, { fields: "all" }),
    device: (id) => api.find(device, apiPath`/device/${id}`, { fields: "all" }),
    routes: (id) => api.get(deviceRoutes, apiPath`/device/${id}/routes`),
    setRoutes: (id, routes) => api.send("POST", apiPath`/device/${id}/routes`, { routes }),
    setTags: (id, tags) => api.send("POST", apiPath`/device/${id}/tags`, { tags }),
    renameDevice: (id, name) => api.send("POST", apiPath`/device/${id}/name`, { name }),
    expireDevice: (id) => api.send("POST", apiPath`/device/${id}/expire`),
    setKeyExpiry: (id, { keyExpiryDisabled }) => api.send("POST", apiPath`/device/${id}/key`, { keyExpiryDisabled }),
    deleteDevice: (id) => api.send("DELETE", apiPath`/device/${id}`),
    users: () => api.list(user, "users", tailnetPath`/users`, { type: "all" }),
    user: (id) => api.find(user, apiPath`/users/${id}`),
    deleteUser: (id) => api.send("POST", apiPath`/users/${id}/delete`),
    keys: () => api.list(key, "keys", tailnetPath`/keys`, { all: true }),
    key: (id) => api.find(key, tailnetPath`/keys/${id}`),
    async createKey(settings) {
      const request = { method: "POST", path: tailnetPath`/keys`, json: keyRequest(settings) } as const;
      const made = await api.json(z.object({ id: z.string(), key: text }), request);
      return { id: made.id, secret: made.key };
    },
    revokeKey: (id) => api.send("DELETE", tailnetPath`/keys/${id}`),
    async policy() {
      // Asked for as JSON, it would lose its comments.
      const response = await api.request({ path: tailnetPath`/acl`, headers: { accept: HUJSON } });
      return { text: response.text, etag: String(response.headers.etag ?? "") };
    },
    async setPolicy(body, etag) {
      if (etag === "") {
        const message = "Tailscale sent the policy without an ETag, so a write could overwrite someone else's edit.";
        throw new Failure("conflict", message, "Check whether a proxy removes that header.");
      }
      const headers = { "content-type": HUJSON, accept: HUJSON, "if-match": etag };
      const { status } = await api.request({ method: "POST", path: tailnetPath`/acl`, headers, body, accept: [412] });
      if (status === 412) {
        const message = "Someone else changed the policy a moment ago, so nothing was written.";
        throw new Failure("conflict", message, "Read it again, and repeat the call if it is still wanted.");
      }
    },
    validatePolicy: (body) => askValidator(api, { body, headers: { "content-type": HUJSON } }),
  };
}
