import { z } from "zod";
import { listOf } from "../../../formats/go-list.js";
import { apiPath } from "../../../http/api-path.js";
import { Api, tailnetPath } from "../api/api.js";
import { type KeySettings, keySettings } from "../api/model.js";
import { backendOf } from "../backend.js";
import { resourceKind, widensAccess } from "./shapes.js";

/** Fields of keys and OAuth apps that the server sets. */
const READ_ONLY = [
  "id",
  "key",
  "clientSecret",
  "capabilities",
  "created",
  "updated",
  "expires",
  "revoked",
  "invalid",
  "userId",
];

function describeRights({ keyType, reusable, preauthorized, tags = [], user, scopes = [] }: KeySettings): string {
  if (keyType !== "auth") return `whoever holds this credential may use the API with the scopes ${scopes.join(", ")}`;
  const identity = tags.join(", ") || user || "the user of the API credential";
  const approval = preauthorized ? ", without approval" : "";
  return `whoever holds this key can add ${reusable ? "any number of devices" : "a device"} as ${identity}${approval}`;
}

/** An auth key, API access token, OAuth client or federated identity. One that is revoked or has expired is gone. */
export const keyKind = resourceKind({
  name: "tailscale.key",
  volatile: true,
  noun: "key",
  idField: "keyId",
  secretField: "key",
  loss: "a revoked key never works again. Devices that joined with it stay.",
  state: keySettings,
  async read(id, context) {
    const key = await backendOf(context).key(id);
    return key && !key.invalid ? keySettings.parse(key) : null;
  },
  create: (settings, context) => backendOf(context).createKey(settings),
  update(id, { keyType, description, scopes, tags, issuer, subject, audience, customClaimRules }, context) {
    const body = { keyType, description, scopes, tags, issuer, subject, audience, customClaimRules };
    return new Api(context).replace(tailnetPath`/keys/${id}`, body, [...Object.keys(keySettings.shape), ...READ_ONLY]);
  },
  remove: (id, context) => backendOf(context).revokeKey(id),
  assess: (settings) => widensAccess(`${describeRights(settings)}.`),
});

const strings = listOf(z.string());

const oauthApp = z.object({
  name: z.string(),
  description: z.string().optional(),
  redirectURIs: strings,
  scopes: strings,
  allowedNodeAttributes: strings,
});

/** Without the client secret. */
export const oauthAppReply = oauthApp.extend({
  id: z.string(),
  created: z.string().optional(),
  updated: z.string().optional(),
});

export const oauthAppsPath = tailnetPath`/oauth-apps`;

export function oauthAppPath(id: string): string {
  return oauthAppsPath + apiPath`/${id}`;
}

export const oauthAppKind = resourceKind({
  name: "tailscale.oauth-app",
  noun: "OAuth app",
  idField: "appId",
  secretField: "clientSecret",
  loss: "a new app gets a new id and secret.",
  state: oauthApp,
  read: (id, context) => new Api(context).find(oauthApp, oauthAppPath(id)),
  async create(json, context) {
    const reply = z.object({ id: z.string(), clientSecret: z.string().nullish() });
    const { id, clientSecret } = await new Api(context).json(reply, { method: "POST", path: oauthAppsPath, json });
    return { id, secret: clientSecret };
  },
  update: (id, state, context) =>
    new Api(context).replace(oauthAppPath(id), state, [...Object.keys(oauthApp.shape), ...READ_ONLY]),
  remove: (id, context) => new Api(context).send("DELETE", oauthAppPath(id)),
  assess: ({ name, scopes }) => widensAccess(`users can give ${name} the scopes ${scopes.join(", ")}.`),
});
