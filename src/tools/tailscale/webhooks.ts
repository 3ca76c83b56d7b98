import { z } from "zod";
import { sameData } from "../../formats/data.js";
import { apiPath } from "../../http/api-path.js";
import { Api, tailnetPath } from "../../systems/tailscale/api/api.js";
import { maskUrl } from "../../systems/tailscale/api/destination-url.js";
import { planAction, planDeletion, planUpdate } from "../../systems/tailscale/kinds/plans.js";
import { pendingRef } from "../../systems/tailscale/kinds/shapes.js";
import {
  webhookKind,
  webhookReply,
  webhookRotationKind,
  webhookTestKind,
} from "../../systems/tailscale/kinds/webhooks.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { destinationUrl, EXTRA, HOSTED, id } from "./inputs.js";

type Webhook = z.output<typeof webhookReply>;

const subscriptions = z
  .array(
    z.enum([
      "nodeCreated",
      "nodeNeedsApproval",
      "nodeApproved",
      "nodeKeyExpiringInOneDay",
      "nodeKeyExpired",
      "nodeDeleted",
      "nodeSigned",
      "nodeNeedsSignature",
      "policyUpdate",
      "userCreated",
      "userNeedsApproval",
      "userSuspended",
      "userRestored",
      "userDeleted",
      "userApproved",
      "userRoleUpdated",
      "subnetIPForwardingNotEnabled",
      "exitNodeIPForwardingNotEnabled",
    ]),
  )
  .min(1);

const webhooks = (api: Api): Promise<Webhook[]> => api.list(webhookReply, "webhooks", tailnetPath`/webhooks`);
const masked = (webhook: Webhook): Webhook => ({ ...webhook, endpointUrl: maskUrl(webhook.endpointUrl) });

export const webhookList = defineListTool({
  ...HOSTED,
  name: "tailscale_webhook_list",
  description: "List webhooks, with their URLs masked. Use it to see where tailnet events go.",
  rows: async (_filters, context) => (await webhooks(new Api(context))).map(masked),
});

export const webhookGet = defineTool({
  ...HOSTED,
  name: "tailscale_webhook_get",
  description: "Show one webhook. Use it to see its subscriptions.",
  seldomUsed: true,
  input: { webhookId: id },
  run: async ({ webhookId }, context) =>
    masked(await new Api(context).get(webhookReply, apiPath`/webhooks/${webhookId}`)),
});

export const webhookCreate = defineWriteTool({
  ...HOSTED,
  name: "tailscale_webhook_create",
  description: "Send tailnet events to a URL; you get the reference of the signing secret. Use it for alerts.",
  additive: true,
  input: {
    endpointUrl: destinationUrl,
    providerType: z.enum(["slack", "mattermost", "googlechat", "discord"]).optional(),
    subscriptions,
  },
  async plan(input, draft, context) {
    const wanted = webhookKind.state.parse(input);
    const summary = `Send tailnet events to ${maskUrl(input.endpointUrl)}`;
    const same = (await webhooks(new Api(context))).find((each) => sameData(webhookKind.state.parse(each), wanted));
    if (same) return { summary, details: { webhookId: same.endpointId } };
    await draft.set(webhookKind, pendingRef(), wanted);
    return { summary };
  },
});

export const webhookDelete = defineWriteTool({
  ...HOSTED,
  name: "tailscale_webhook_delete",
  description: "Delete a webhook, for good. Use it to stop sending events there.",
  reversible: false,
  input: { webhookId: id },
  plan: ({ webhookId }, draft) => planDeletion(draft, webhookKind, { id: webhookId }),
});

export const webhookUpdate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_webhook_update",
  description: "Replace a webhook's subscriptions. Use it to change which events it gets.",
  input: { webhookId: id, subscriptions },
  plan: ({ webhookId, ...changes }, draft) => planUpdate(draft, webhookKind, webhookId, changes),
});

export const webhookTest = defineWriteTool({
  ...EXTRA,
  name: "tailscale_webhook_test",
  description: "Have Tailscale send a test event. Use it to check a webhook's receiver.",
  reversible: false,
  input: { webhookId: id },
  plan: ({ webhookId }, draft) => planAction(draft, webhookTestKind, webhookId, {}),
});

export const webhookRotate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_webhook_rotate",
  description: "Replace a webhook's signing secret; you get its reference. Use it when the secret has leaked.",
  reversible: false,
  input: { webhookId: id },
  plan: ({ webhookId }, draft) => planAction(draft, webhookRotationKind, webhookId, {}),
});
