import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { resolveSecretArgument } from "../../../changes/guard/secrets.js";
import type { Kind } from "../../../changes/kind.js";
import { apiPath } from "../../../http/api-path.js";
import { anyObject, Api, tailnetPath } from "../api/api.js";
import { actionKind, noParameters, resourceKind, type IdRef, widensAccess } from "./shapes.js";

const email = z.string().optional();
const userInvite = z.object({ role: z.string(), email });
const deviceInvite = z.object({
  deviceId: z.coerce.string(),
  multiUse: z.boolean().optional(),
  allowExitNode: z.boolean().optional(),
  email,
});

// Whoever has an invitation's link can accept it, so the link is a secret, and these leave it out.
const shown = { id: z.string(), lastEmailSentAt: z.string().optional() };
export const userInviteReply = userInvite.extend(shown);
export const deviceInviteReply = deviceInvite.extend({
  ...shown,
  created: z.string().optional(),
  accepted: z.boolean().optional(),
  acceptedBy: z.object({ loginName: z.string().optional() }).nullish(),
});

const made = z.tuple([z.object({ id: z.string(), inviteUrl: z.string().nullish() })]);

async function invite(
  context: Context,
  path: string,
  settings: object,
): Promise<{ id: string; secret?: string | null }> {
  const [{ id, inviteUrl }] = await new Api(context).json(made, { method: "POST", path, json: [settings] });
  return { id, secret: inviteUrl };
}

const common = { idField: "inviteId", secretField: "inviteUrl", loss: "its link never works again." };

export const userInviteKind = resourceKind({
  ...common,
  name: "tailscale.user-invite",
  volatile: true,
  noun: "user invite",
  state: userInvite,
  read: (id, context) => new Api(context).find(userInvite, apiPath`/user-invites/${id}`),
  create: (state, context) => invite(context, tailnetPath`/user-invites`, state),
  remove: (id, context) => new Api(context).send("DELETE", apiPath`/user-invites/${id}`),
  assess: ({ role }) => widensAccess(`whoever gets the link can join the tailnet as ${role}.`),
});

export const deviceInviteKind = resourceKind({
  ...common,
  name: "tailscale.device-invite",
  volatile: true,
  noun: "device invite",
  state: deviceInvite,
  read: (id, context) => new Api(context).find(deviceInvite, apiPath`/device-invites/${id}`),
  create: ({ deviceId, ...settings }, context) =>
    invite(context, apiPath`/device/${deviceId}/device-invites`, settings),
  remove: (id, context) => new Api(context).send("DELETE", apiPath`/device-invites/${id}`),
  assess: () => widensAccess("the device is shared with whoever gets the link, outside the tailnet."),
});

function resendKind(sort: "user" | "device"): Kind<IdRef, object> {
  return actionKind({
    name: `tailscale.${sort}-invite-resend`,
    state: noParameters,
    label: (id) => `a new email for ${sort} invite ${id}`,
    irreversible: "an email cannot be recalled.",
    run: (id, _state, context) => new Api(context).send("POST", apiPath`/${sort}-invites/${id}/resend`),
  });
}

export const userInviteResendKind = resendKind("user");
export const deviceInviteResendKind = resendKind("device");

export const inviteAcceptanceKind = actionKind({
  name: "tailscale.device-invite-acceptance",
  // Named so that diffs mask it.
  state: z.object({ inviteToken: z.string() }),
  label: () => "the acceptance of a device invite",
  irreversible: "the invite is used up, and another tailnet's device is added to this one.",
  async run(_id, { inviteToken }, context) {
    const json = { invite: await resolveSecretArgument(context.instance, inviteToken, { leaves: true }) };
    return {
      accepted: await new Api(context).json(anyObject, { method: "POST", path: "/device-invites/-/accept", json }),
    };
  },
});
