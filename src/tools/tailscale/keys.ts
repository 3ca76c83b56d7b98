import { z } from "zod";
import { Failure } from "../../errors.js";
import { Api } from "../../systems/tailscale/api/api.js";
import { backendOf, isHeadscale } from "../../systems/tailscale/backend.js";
import {
  keyKind,
  oauthAppKind,
  oauthAppPath,
  oauthAppReply,
  oauthAppsPath,
} from "../../systems/tailscale/kinds/keys.js";
import { found, planDeletion, planUpdate } from "../../systems/tailscale/kinds/plans.js";
import { requirePlannedUser, undefinedTags } from "../../systems/tailscale/kinds/preflight.js";
import { pendingRef } from "../../systems/tailscale/kinds/shapes.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { flag, text } from "../inputs.js";
import { deviceTags, EXTRA, id, tags } from "./inputs.js";

const description = z
  .string()
  .regex(/^[\w -]{0,50}$/, "expected up to 50 letters, digits, spaces and dashes")
  .optional();
const scopes = z.array(z.string()).min(1);

export const keyList = defineListTool({
  name: "tailscale_key_list",
  description: "List active auth keys and API credentials, without their secrets. Use it to find one to revoke.",
  rows: (_filters, context) => backendOf(context).keys(),
});

export const keyGet = defineTool({
  name: "tailscale_key_get",
  description: "Show one key, without its secret. Use it to see what it allows and when it expires.",
  seldomUsed: true,
  input: { keyId: id },
  run: async ({ keyId }, context) => found(await backendOf(context).key(keyId), `key ${keyId}`),
});

export const keyCreate = defineWriteTool({
  name: "tailscale_key_create",
  description:
    "Create an auth key. It goes to Vault or a private file, and you get its reference. Use it to enrol a machine.",
  additive: true,
  input: {
    reusable: flag,
    ephemeral: flag,
    preauthorized: flag,
    tags: deviceTags.optional(),
    expirySeconds: z
      .int()
      .min(1)
      .max(10 * 366 * 86_400)
      .optional(),
    description,
    user: text.describe("Headscale: the owner"),
  },
  async plan(input, draft, context) {
    const headscale = isHeadscale(context);
    if (!headscale && input.user)
      throw new Failure("invalid_input", '"user" is for Headscale. A Tailscale key belongs to whoever creates it.');
    if (headscale && !input.user && !input.tags?.length)
      throw new Failure("invalid_input", 'A Headscale key needs "user" or "tags".');
    const owner = input.user ? await requirePlannedUser(context, draft, input.user) : undefined;
    const missing = await undefinedTags(context, draft, input.tags ?? []);
    if (!headscale && missing.length > 0) {
      throw new Failure("invalid_input", missing.join(" "), "Define it first with tailscale_acl_edit.");
    }
    await draft.set(keyKind, pendingRef(), {
      keyType: "auth",
      ...input,
      user: owner?.loginName,
      ownerId: owner?.id || undefined,
    });
    return {
      summary: "Create an auth key",
      warnings: [
        ...missing.map((sentence) => `${sentence} No rule can name it until it is.`),
        ...(headscale && input.description ? ["Headscale keeps no description."] : []),
      ],
    };
  },
});

export const keyDelete = defineWriteTool({
  name: "tailscale_key_delete",
  description: "Revoke a key, for good; devices that joined with it stay. Use it when one is leaked or unneeded.",
  reversible: false,
  input: { keyId: id },
  async plan({ keyId }, draft, context) {
    const own = await new Api(context).login.isOwnKey(keyId);
    if (!own) return planDeletion(draft, keyKind, { id: keyId });
    const message = `${keyId} is the credential that netwright itself uses; without it, the revocation could not even be verified.`;
    throw new Failure(
      "conflict",
      message,
      "Set netwright up with a new credential first, or revoke it in the admin console.",
    );
  },
});

const trust = {
  description,
  tags: tags.optional(),
  issuer: z.url().optional(),
  subject: text,
  audience: text,
  customClaimRules: z.record(z.string(), z.string()).optional(),
};

export const trustCredentialCreate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_trust_credential_create",
  description:
    "Create an OAuth client, or a federated identity (with issuer and subject). Use it to give automation scoped API access.",
  additive: true,
  input: { keyType: z.enum(["client", "federated"]), scopes, ...trust },
  async plan(input, draft) {
    const federated = input.keyType === "federated";
    if (federated && !(input.issuer && input.subject))
      throw new Failure("invalid_input", 'A federated identity needs "issuer" and "subject".');
    await draft.set(keyKind, pendingRef(), input);
    return { summary: `Create ${federated ? "a federated identity" : "an OAuth client"}` };
  },
});

export const trustCredentialUpdate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_trust_credential_update",
  description: "Change an OAuth client or a federated identity. Use it to adjust its scopes or tags.",
  input: { keyId: id, scopes: scopes.optional(), ...trust },
  async plan({ keyId, ...changes }, draft) {
    const { keyType } = found(await draft.read(keyKind, { id: keyId }), `key ${keyId}`);
    if (keyType === "client" || keyType === "federated") return planUpdate(draft, keyKind, keyId, changes);
    throw new Failure(
      "invalid_input",
      `${keyId} is neither an OAuth client nor a federated identity, so it cannot be changed.`,
    );
  },
});

const app = { name: z.string().min(3).max(50), redirectURIs: z.array(z.url()).min(1), scopes };
const appOptions = {
  description: z.string().max(300).optional(),
  allowedNodeAttributes: z.array(z.string()).optional(),
};

export const oauthAppList = defineListTool({
  ...EXTRA,
  name: "tailscale_oauth_app_list",
  description: "List OAuth apps. Use it to see what users can grant access to.",
  rows: (_filters, context) => new Api(context).list(oauthAppReply, "oauthApps", oauthAppsPath),
});

export const oauthAppGet = defineTool({
  ...EXTRA,
  name: "tailscale_oauth_app_get",
  description: "Show one OAuth app. Use it before changing it.",
  input: { appId: id },
  run: ({ appId }, context) => new Api(context).get(oauthAppReply, oauthAppPath(appId)),
});

export const oauthAppCreate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_oauth_app_create",
  description: "Create an OAuth app; you get the reference of its secret. Use it for a tool that acts for users.",
  additive: true,
  input: { ...app, ...appOptions },
  async plan(input, draft) {
    await draft.set(oauthAppKind, pendingRef(), oauthAppKind.state.parse(input));
    return { summary: `Create the OAuth app ${input.name}` };
  },
});

export const oauthAppUpdate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_oauth_app_update",
  description: "Change an OAuth app. Use it to adjust its redirects or scopes.",
  input: { appId: id, ...z.object(app).partial().shape, ...appOptions },
  plan: ({ appId, ...changes }, draft) => planUpdate(draft, oauthAppKind, appId, changes),
});

export const oauthAppDelete = defineWriteTool({
  ...EXTRA,
  name: "tailscale_oauth_app_delete",
  description: "Delete an OAuth app, for good. Use it when the tool is retired.",
  reversible: false,
  input: { appId: id },
  plan: ({ appId }, draft) => planDeletion(draft, oauthAppKind, { id: appId }),
});
