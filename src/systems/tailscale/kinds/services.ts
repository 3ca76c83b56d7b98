import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { listOf } from "../../../formats/go-list.js";
import { Api, tailnetPath } from "../api/api.js";
import { settingKind, widensAccess } from "./shapes.js";

const strings = listOf(z.string());

export const service = z.object({
  name: z.string(),
  addrs: strings,
  comment: z.string().default(""),
  ports: strings,
  tags: strings,
});

export function servicePath(name: string): string {
  return tailnetPath`/services/${name}`;
}

export function hostApprovalPath(name: string, id: string): string {
  return tailnetPath`/services/${name}/device/${id}/approved`;
}

export const serviceKind = defineKind({
  type: "api",
  name: "tailscale.service",
  overlap: { places: ({ ref }) => [["service", ref.name]] },
  ref: z.object({ name: z.string() }),
  state: service,
  label: ({ name }) => `the Service ${name}`,
  read: ({ name }, context) => new Api(context).find(service, servicePath(name)),
  write({ ref, after }, context) {
    const [api, path] = [new Api(context), servicePath(ref.name)];
    if (!after) return api.send("DELETE", path);
    // Without addresses, Tailscale assigns them.
    return api.replace(
      path,
      { ...after, addrs: after.addrs.length > 0 ? after.addrs : undefined },
      Object.keys(service.shape),
    );
  },
  assess({ ref, before, after }) {
    if (!after) return { irreversible: "its IPv6 address and the approvals of its hosts do not come back." };
    const opens = (["ports", "tags"] as const).some((key) => after[key].some((each) => !before?.[key].includes(each)));
    return opens ? widensAccess(`rules that cover ${ref.name} or its tags apply to its ports.`) : {};
  },
});

const approval = z.object({ approved: z.boolean().default(false) });

export const hostApprovalKind = settingKind({
  name: "tailscale.service-host",
  overlap: { places: ({ ref }) => [["service", ref.name, ref.id]] },
  ref: z.object({ name: z.string(), id: z.string() }),
  state: approval,
  label: ({ name, id }) => `the approval of device ${id} for ${name}`,
  read: ({ name, id }, context) => new Api(context).find(approval, hostApprovalPath(name, id)),
  put: ({ name, id }, state, context) => new Api(context).send("POST", hostApprovalPath(name, id), state),
  assess: ({ ref, after }) => (after.approved ? widensAccess(`the device receives the traffic of ${ref.name}.`) : {}),
});
