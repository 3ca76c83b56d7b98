import { z } from "zod";
import { whatChanged } from "../../changes/plan/what-changed.js";
import { anyObject, Api, tailnetPath } from "../../systems/tailscale/api/api.js";
import { describeDevice, requireDevice } from "../../systems/tailscale/api/lookup.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import { planDeletion, withGiven } from "../../systems/tailscale/kinds/plans.js";
import { hostApprovalKind, service, serviceKind, servicePath } from "../../systems/tailscale/kinds/services.js";
import { defineTool, defineWriteTool, defineListTool } from "../define.js";
import { listInput, pageOf } from "../list.js";
import { deviceId, EXTRA, tags } from "./inputs.js";

const name = z
  .string()
  .regex(/^(svc:)?[a-z\d][a-z\d-]*$/i, 'expected a name such as "svc:web"')
  .transform((text) => (text.startsWith("svc:") ? text : `svc:${text}`));

export const serviceList = defineListTool({
  ...EXTRA,
  name: "tailscale_service_list",
  description: "List Tailscale Services. Use it to see their addresses and ports.",
  rows: (_filters, context) => new Api(context).list(service, "vipServices", tailnetPath`/services`),
});

export const serviceGet = defineTool({
  ...EXTRA,
  name: "tailscale_service_get",
  description: "Show one Service, with the devices that host it as items. Use it to see which await approval.",
  input: { name, ...listInput },
  async run(input, context) {
    const [api, path] = [new Api(context), servicePath(input.name)];
    const [shown, hosts] = await Promise.all([
      api.get(service.loose(), path),
      api.list(anyObject, "hosts", `${path}/devices`),
    ]);
    return { ...shown, ...pageOf(hosts, input) };
  },
});

export const serviceSet = defineWriteTool({
  ...EXTRA,
  name: "tailscale_service_set",
  description: "Create a Service, or change the given fields of one. Use it to give a resource an address of its own.",
  input: {
    name,
    ports: z.array(z.string()).optional().describe('Such as "tcp:443"'),
    tags: tags.optional(),
    comment: z.string().optional(),
    addrs: z.array(z.string()).optional(),
  },
  async plan(input, draft) {
    const ref = { name: input.name };
    const before = await draft.read(serviceKind, ref);
    const after = withGiven(before ?? service.parse(ref), input);
    await draft.set(serviceKind, ref, after);
    return { summary: `Set ${serviceKind.label(ref)}${whatChanged(serviceKind, before, after)}` };
  },
});

export const serviceDelete = defineWriteTool({
  ...EXTRA,
  name: "tailscale_service_delete",
  description: "Delete a Service, for good. Use it when the resource is retired.",
  reversible: false,
  input: { name },
  plan: (ref, draft) => planDeletion(draft, serviceKind, ref),
});

export const serviceHostApprove = defineWriteTool({
  ...EXTRA,
  name: "tailscale_service_host_approve",
  description: "Let a device host a Service, or stop it with approved: false. Use it once the device advertises it.",
  input: { name, deviceId, approved: z.boolean().default(true) },
  async plan({ approved, ...input }, draft, context) {
    const device = await requireDevice(backendOf(context), input.deviceId);
    await draft.set(hostApprovalKind, { name: input.name, id: device.nodeId }, { approved });
    return { summary: `${approved ? "Approve" : "Withdraw"} ${describeDevice(device)} as a host of ${input.name}` };
  },
});
