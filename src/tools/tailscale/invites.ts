import { z } from "zod";
import { resolveSecretArgument } from "../../changes/guard/secrets.js";
import { listOf } from "../../formats/go-list.js";
import { apiPath } from "../../http/api-path.js";
import { Api, tailnetPath } from "../../systems/tailscale/api/api.js";
import { describeDevice, requireDevice } from "../../systems/tailscale/api/lookup.js";
import { ROLES } from "../../systems/tailscale/api/model.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import {
  deviceInviteKind,
  deviceInviteReply,
  deviceInviteResendKind,
  inviteAcceptanceKind,
  userInviteKind,
  userInviteReply,
  userInviteResendKind,
} from "../../systems/tailscale/kinds/invites.js";
import { planAction, planDeletion } from "../../systems/tailscale/kinds/plans.js";
import { pendingRef } from "../../systems/tailscale/kinds/shapes.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { deviceId, EXTRA, id, secretArgument } from "./inputs.js";

const email = z.email().optional();

export const userInviteList = defineListTool({
  ...EXTRA,
  name: "tailscale_user_invite_list",
  description: "List open invitations to the tailnet, without their links. Use it to find one to withdraw.",
  rows: (_filters, context) => new Api(context).get(listOf(userInviteReply), tailnetPath`/user-invites`),
});

export const userInviteGet = defineTool({
  ...EXTRA,
  name: "tailscale_user_invite_get",
  description: "Show one invitation to the tailnet. Use it to see when it was last sent.",
  input: { inviteId: id },
  run: ({ inviteId }, context) => new Api(context).get(userInviteReply, apiPath`/user-invites/${inviteId}`),
});

export const userInviteCreate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_user_invite_create",
  description:
    "Invite someone to the tailnet; you get the reference of the link. Use it for a person outside your domain.",
  additive: true,
  input: { email, role: z.enum(ROLES).exclude(["owner"]).default("member") },
  async plan(input, draft) {
    await draft.set(userInviteKind, pendingRef(), input);
    return { summary: `Invite ${input.email ?? "someone"} as ${input.role}` };
  },
});

export const userInviteDelete = defineWriteTool({
  ...EXTRA,
  name: "tailscale_user_invite_delete",
  description: "Withdraw an invitation to the tailnet. Use it when it is no longer wanted.",
  reversible: false,
  input: { inviteId: id },
  plan: ({ inviteId }, draft) => planDeletion(draft, userInviteKind, { id: inviteId }),
});

export const userInviteResend = defineWriteTool({
  ...EXTRA,
  name: "tailscale_user_invite_resend",
  description: "Email an invitation to the tailnet again. Use it when the first did not arrive.",
  reversible: false,
  input: { inviteId: id },
  plan: ({ inviteId }, draft) => planAction(draft, userInviteResendKind, inviteId, {}),
});

export const deviceInviteList = defineListTool({
  ...EXTRA,
  name: "tailscale_device_invite_list",
  description: "List a device's share invitations, without their links. Use it to see who it is shared with.",
  filters: { deviceId },
  async rows({ deviceId: sought }, context) {
    const { nodeId } = await requireDevice(backendOf(context), sought);
    return new Api(context).get(listOf(deviceInviteReply), apiPath`/device/${nodeId}/device-invites`);
  },
});

export const deviceInviteGet = defineTool({
  ...EXTRA,
  name: "tailscale_device_invite_get",
  description: "Show one share invitation. Use it to see whether it was accepted.",
  input: { inviteId: id },
  run: ({ inviteId }, context) => new Api(context).get(deviceInviteReply, apiPath`/device-invites/${inviteId}`),
});

export const deviceInviteCreate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_device_invite_create",
  description:
    "Share a device; you get the reference of the link. Use it to give someone in another tailnet access to one machine.",
  additive: true,
  input: { deviceId, email, multiUse: z.boolean().optional(), allowExitNode: z.boolean().optional() },
  async plan(input, draft, context) {
    const device = await requireDevice(backendOf(context), input.deviceId);
    await draft.set(deviceInviteKind, pendingRef(), { ...input, deviceId: device.nodeId });
    return { summary: `Share ${describeDevice(device)} with ${input.email ?? "whoever gets the link"}` };
  },
});

export const deviceInviteDelete = defineWriteTool({
  ...EXTRA,
  name: "tailscale_device_invite_delete",
  description: "Withdraw a share invitation. Use it when it is no longer wanted.",
  reversible: false,
  input: { inviteId: id },
  plan: ({ inviteId }, draft) => planDeletion(draft, deviceInviteKind, { id: inviteId }),
});

export const deviceInviteResend = defineWriteTool({
  ...EXTRA,
  name: "tailscale_device_invite_resend",
  description: "Email a share invitation again. Use it when the first did not arrive.",
  reversible: false,
  input: { inviteId: id },
  plan: ({ inviteId }, draft) => planAction(draft, deviceInviteResendKind, inviteId, {}),
});

export const deviceInviteAccept = defineWriteTool({
  ...EXTRA,
  name: "tailscale_device_invite_accept",
  description:
    "Accept another tailnet's device, given the link or code of the share. Use it when someone shares one with you.",
  reversible: false,
  input: { inviteToken: secretArgument },
  async plan(input, draft, { instance }) {
    await resolveSecretArgument(instance, input.inviteToken, { leaves: true });
    return planAction(draft, inviteAcceptanceKind, pendingRef().id, input);
  },
});
