import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { resolveSecretArgument } from "../../../changes/guard/secrets.js";
import { type Assessment, defineKind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { attempt, Failure } from "../../../errors.js";
import { apiPath } from "../../../http/api-path.js";
import { Api, tailnetPath } from "../api/api.js";
import { backendOf } from "../backend.js";
import { mayBeCaller, mayCutCaller } from "../caller.js";
import { resourceKind, settingKind } from "./shapes.js";

export const attributeValue = z.union([z.string(), z.number(), z.boolean()]);
const attribute = z.object({ value: attributeValue, expiry: z.string().optional() });

export type Attribute = z.output<typeof attribute>;

export const postureReply = z.object({
  attributes: z.record(z.string(), attributeValue).nullish(),
  expiries: z.record(z.string(), z.string()).nullish(),
});

async function readAttributes(
  context: Context,
  id: string,
  keys: readonly string[],
): Promise<Record<string, Attribute | null>> {
  const reply = await new Api(context).find(postureReply, apiPath`/device/${id}/attributes`);
  return Object.fromEntries(
    keys.map((key) => {
      const value = reply?.attributes?.[key];
      return [key, value === undefined ? null : { value, expiry: reply?.expiries?.[key] }];
    }),
  );
}

/** An attribute matters only where a posture of the policy tests it. */
async function assessAttributes(context: Context, keysByDevice: Record<string, string[]>): Promise<Assessment> {
  const policy = await attempt(() => backendOf(context).policy());
  const isTested = (key: string): boolean =>
    policy instanceof Failure || policy.text.toLowerCase().includes(key.toLowerCase());
  const tested = [...new Set(Object.values(keysByDevice).flat())].filter(isTested);
  if (tested.length === 0) return {};
  const devices = Object.entries(keysByDevice).flatMap(([id, keys]) => (keys.some(isTested) ? id : []));
  const text =
    policy instanceof Failure
      ? `It may widen access; the policy could not be read: ${policy.message}`
      : `The policy tests ${tested.join(", ")}, so this may widen or cut access.`;
  const reason = "it changes the posture of the device that you are connected from.";
  return {
    risks: [risk("unknown_effect", text)],
    cutsCaller: (await mayBeCaller(context, devices)) ? mayCutCaller(context, reason) : undefined,
  };
}

export const attributeKind = defineKind({
  type: "api",
  name: "tailscale.posture-attribute",
  overlap: { places: ({ ref }) => [["device", ref.id, "posture", ref.key]] },
  ref: z.object({ id: z.string(), key: z.string() }),
  state: attribute,
  label: ({ id, key }) => `the attribute ${key} of device ${id}`,
  read: async ({ id, key }, context) => (await readAttributes(context, id, [key]))[key] ?? null,
  write: ({ ref, after }, context) =>
    new Api(context).send(
      after ? "POST" : "DELETE",
      apiPath`/device/${ref.id}/attributes/${ref.key}`,
      after ?? undefined,
    ),
  assess: ({ ref }, context) => assessAttributes(context, { [ref.id]: [ref.key] }),
});

/** Attributes of many devices, written in one request. The reference lists the keys by device. */
export const attributeBatchKind = settingKind({
  name: "tailscale.posture-attributes",
  overlap: {
    places: ({ ref }) => Object.entries(ref).flatMap(([id, keys]) => keys.map((key) => ["device", id, "posture", key])),
  },
  ref: z.record(z.string(), z.array(z.string())),
  state: z.record(z.string(), z.record(z.string(), attribute.nullable())),
  label: (ref) => `the posture attributes of ${Object.keys(ref).length} devices`,
  async read(ref, context) {
    const nodes = new Map<string, Record<string, Attribute | null>>();
    for (const [id, keys] of Object.entries(ref)) nodes.set(id, await readAttributes(context, id, keys));
    return Object.fromEntries(nodes);
  },
  put: (_ref, nodes, context) => new Api(context).send("PATCH", tailnetPath`/device-attributes`, { nodes }),
  async assess({ ref, before, after }, context) {
    const { risks = [], cutsCaller } = await assessAttributes(context, ref);
    const deletes = Object.entries(ref).some(([id, keys]) =>
      keys.some((key) => before[id]?.[key] && !after[id]?.[key]),
    );
    return { risks: deletes ? [...risks, risk("deletes", "It deletes attributes.")] : risks, cutsCaller };
  },
});

const text = z.string().optional();
const readable = z.object({ provider: z.string(), cloudId: text, clientId: text, tenantId: text });
/** `clientSecret` is the argument as it was given, and is never read back. */
const integration = readable.extend({ clientSecret: text });

export const integrationReply = readable.extend({
  id: z.string(),
  configUpdated: text,
  status: z.unknown().optional(),
});

async function withSecret(state: z.output<typeof integration>, { instance }: Context): Promise<object> {
  const { clientSecret } = state;
  return {
    ...state,
    clientSecret: clientSecret && (await resolveSecretArgument(instance, clientSecret, { leaves: true })),
  };
}

export const integrationKind = resourceKind<z.output<typeof integration>>({
  name: "tailscale.posture-integration",
  noun: "posture integration",
  idField: "integrationId",
  loss: "its client secret cannot be read back.",
  state: integration,
  read: (id, context) => new Api(context).find(readable, apiPath`/posture/integrations/${id}`),
  async create(state, context) {
    const json = await withSecret(state, context);
    return new Api(context).json(z.object({ id: z.string() }), {
      method: "POST",
      path: tailnetPath`/posture/integrations`,
      json,
    });
  },
  update: async (id, state, context) =>
    new Api(context).send("PATCH", apiPath`/posture/integrations/${id}`, await withSecret(state, context)),
  remove: (id, context) => new Api(context).send("DELETE", apiPath`/posture/integrations/${id}`),
  assess: ({ provider, clientSecret }, before) => ({
    risks: [
      risk(
        "widens_access",
        `It may widen access: the policy's postures can use the device attributes that ${provider} reports.`,
      ),
    ],
    irreversible: before && clientSecret ? "the earlier client secret cannot be read back." : undefined,
  }),
});
