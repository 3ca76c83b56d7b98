import { z } from "zod";
import { resolveSecretArgument } from "../../changes/guard/secrets.js";
import { Failure } from "../../errors.js";
import { apiPath } from "../../http/api-path.js";
import { Api, tailnetPath } from "../../systems/tailscale/api/api.js";
import { describeDevice, matchDevice, requireDevice } from "../../systems/tailscale/api/lookup.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import { found, planDeletion, planUpdate } from "../../systems/tailscale/kinds/plans.js";
import {
  type Attribute,
  attributeBatchKind,
  attributeKind,
  integrationKind,
  integrationReply,
  postureReply,
} from "../../systems/tailscale/kinds/posture.js";
import { pendingRef } from "../../systems/tailscale/kinds/shapes.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { text } from "../inputs.js";
import { deviceId, EXTRA, HOSTED, id, secretArgument } from "./inputs.js";

const attributeKey = z.string().regex(/^custom:\w+$/, 'expected "custom:" and then letters, digits and underscores');
const value = z
  .union([
    z.string().regex(/^[\w.]{0,50}$/, "expected up to 50 letters, digits, underscores and dots"),
    z.int(),
    z.boolean(),
  ])
  .nullable();

export const devicePostureGet = defineTool({
  ...HOSTED,
  name: "tailscale_device_posture_get",
  description: "Show a device's posture attributes. Use it when an access check depends on posture.",
  input: { deviceId },
  async run(input, context) {
    const { nodeId } = await requireDevice(backendOf(context), input.deviceId);
    return new Api(context).get(postureReply, apiPath`/device/${nodeId}/attributes`);
  },
});

export const devicePostureSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_device_posture_set",
  description: "Set a custom: posture attribute of a device; null deletes it. Use it to feed the policy's postures.",
  input: { deviceId, attributeKey, value, expiry: z.iso.datetime({ offset: true }).optional().describe("ISO time") },
  async plan(input, draft, context) {
    const device = await requireDevice(backendOf(context), input.deviceId);
    const state = input.value === null ? null : { value: input.value, expiry: input.expiry };
    await draft.set(attributeKind, { id: device.nodeId, key: input.attributeKey }, state);
    return { summary: `${state ? "Set" : "Delete"} ${input.attributeKey} on ${describeDevice(device)}` };
  },
});

export const devicePostureBatch = defineWriteTool({
  ...EXTRA,
  name: "tailscale_device_posture_batch",
  title: "Set the posture of many devices",
  description:
    "Set custom: posture attributes of many devices in one request; null deletes. Use it to import an inventory.",
  input: { attributes: z.array(z.strictObject({ deviceId, attributeKey, value })).min(1).max(500) },
  async plan({ attributes }, draft, context) {
    const devices = await backendOf(context).devices();
    const nodes: Record<string, Record<string, Attribute | null>> = {};
    for (const each of attributes) {
      const { nodeId } = found(matchDevice(devices, each.deviceId), `device "${each.deviceId}"`);
      nodes[nodeId] = { ...nodes[nodeId], [each.attributeKey]: each.value === null ? null : { value: each.value } };
    }
    const ref = Object.fromEntries(
      Object.entries(nodes).map(([nodeId, keys]) => [nodeId, Object.keys(keys).toSorted()]),
    );
    await draft.set(attributeBatchKind, ref, nodes);
    return { summary: `Set ${attributeBatchKind.label(ref)}` };
  },
});

const account = { cloudId: text, clientId: text, clientSecret: secretArgument.optional(), tenantId: text };
const integrations = (api: Api): Promise<z.output<typeof integrationReply>[]> =>
  api.list(integrationReply, "integrations", tailnetPath`/posture/integrations`);

export const postureIntegrationList = defineListTool({
  ...HOSTED,
  name: "tailscale_posture_integration_list",
  description: "List the device posture providers. Use it to see which are connected and syncing.",
  seldomUsed: true,
  rows: (_filters, context) => integrations(new Api(context)),
});

export const postureIntegrationGet = defineTool({
  ...HOSTED,
  name: "tailscale_posture_integration_get",
  description: "Show one posture provider. Use it to see its last sync and error.",
  seldomUsed: true,
  input: { integrationId: id },
  run: ({ integrationId }, context) =>
    new Api(context).get(integrationReply, apiPath`/posture/integrations/${integrationId}`),
});

export const postureIntegrationCreate = defineWriteTool({
  ...HOSTED,
  name: "tailscale_posture_integration_create",
  description: "Connect a device posture provider. Use it to base access on an EDR or MDM.",
  seldomUsed: true,
  additive: true,
  input: { provider: z.enum(["falcon", "intune", "jamfpro", "kandji", "kolide", "sentinelone"]), ...account },
  async plan(input, draft, context) {
    const { provider, clientSecret } = input;
    if (!clientSecret) throw new Failure("invalid_input", '"clientSecret" is required for a new integration.');
    await resolveSecretArgument(context.instance, clientSecret, { leaves: true });
    const summary = `Connect the posture provider ${provider}`;
    const same = (await integrations(new Api(context))).find((each) =>
      (["provider", "cloudId", "clientId", "tenantId"] as const).every(
        (key) => (each[key] ?? "") === (input[key] ?? ""),
      ),
    );
    if (same) return { summary, details: { integrationId: same.id }, warnings: ["Its secret was left as it is."] };
    await draft.set(integrationKind, pendingRef(), input);
    return { summary };
  },
});

export const postureIntegrationUpdate = defineWriteTool({
  ...EXTRA,
  name: "tailscale_posture_integration_update",
  description: "Change a posture provider's account or secret. Use it to rotate that secret.",
  input: { integrationId: id, ...account },
  async plan({ integrationId, ...changes }, draft, { instance }) {
    if (changes.clientSecret) await resolveSecretArgument(instance, changes.clientSecret, { leaves: true });
    return planUpdate(draft, integrationKind, integrationId, changes);
  },
});

export const postureIntegrationDelete = defineWriteTool({
  ...HOSTED,
  name: "tailscale_posture_integration_delete",
  description: "Disconnect a posture provider. Use it once no posture of the policy relies on it.",
  seldomUsed: true,
  reversible: false,
  input: { integrationId: id },
  plan: ({ integrationId }, draft) => planDeletion(draft, integrationKind, { id: integrationId }),
});
