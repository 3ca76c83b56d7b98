import { z } from "zod";
import { keepSecret } from "../../../changes/guard/secrets.js";
import { risk } from "../../../changes/risk.js";
import { listOf, optionalText } from "../../../formats/go-list.js";
import { apiPath } from "../../../http/api-path.js";
import { Api, tailnetPath } from "../api/api.js";
import { maskUrl, maskUrls, protectUrl } from "../api/destination-url.js";
import { actionKind, noParameters, resourceKind } from "./shapes.js";

const text = optionalText.optional();

const webhook = z.object({
  endpointUrl: z.string(),
  providerType: text,
  subscriptions: listOf(z.string()).transform((events) => [...new Set(events)].toSorted()),
});

/** Without the signing secret. The URL is not masked yet. */
export const webhookReply = webhook.extend({
  endpointId: z.string(),
  creatorLoginName: text,
  created: text,
  lastModified: text,
});

export const webhookKind = resourceKind({
  name: "tailscale.webhook",
  noun: "webhook",
  idField: "webhookId",
  secretField: "secret",
  loss: "a new webhook gets a new signing secret.",
  state: webhook,
  redact: maskUrls,
  read: (id, context) => new Api(context).find(webhook, apiPath`/webhooks/${id}`),
  async create(json, context) {
    protectUrl(json.endpointUrl);
    const reply = z.object({ endpointId: z.string(), secret: text });
    const { endpointId, secret } = await new Api(context).json(reply, {
      method: "POST",
      path: tailnetPath`/webhooks`,
      json,
    });
    return { id: endpointId, secret };
  },
  update: (id, { subscriptions }, context) =>
    new Api(context).send("PATCH", apiPath`/webhooks/${id}`, { subscriptions }),
  remove: (id, context) => new Api(context).send("DELETE", apiPath`/webhooks/${id}`),
  assess({ endpointUrl, subscriptions }, before) {
    const added = subscriptions.filter((event) => !before?.subscriptions.includes(event));
    return {
      risks:
        added.length > 0
          ? [risk("sends_data", `It sends tailnet events to ${maskUrl(endpointUrl)}: ${added.join(", ")}.`)]
          : [],
    };
  },
});

export const webhookTestKind = actionKind({
  name: "tailscale.webhook-test",
  state: noParameters,
  label: (id) => `a test of webhook ${id}`,
  irreversible: "an event that was sent cannot be recalled.",
  run: (id, _state, context) => new Api(context).send("POST", apiPath`/webhooks/${id}/test`),
});

export const webhookRotationKind = actionKind({
  name: "tailscale.webhook-rotation",
  state: noParameters,
  label: (id) => `a new secret for webhook ${id}`,
  irreversible: "the earlier signing secret stops working.",
  async run(id, _state, context) {
    const request = { method: "POST", path: apiPath`/webhooks/${id}/rotate` } as const;
    const { secret } = await new Api(context).json(z.object({ secret: z.string() }), request);
    return { secret: await keepSecret(context.instance, `tailscale-webhook-${id}`, secret) };
  },
});
