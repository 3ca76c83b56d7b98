import { z } from "zod";
import { headscaleNames } from "../api/headscale-replies.js";
import { autoApprovedRoutes } from "../policy/index.js";
import { accessState, type Members } from "../tailnet.js";

const strings = z.array(z.string()).optional();

const deviceEffect = z.object({
  tags: strings,
  enabledRoutes: strings,
  ipv4: z.string().optional(),
  /** Its routes are written after the policy, so they override what Headscale approves by itself. */
  routesLast: z.boolean().optional(),
});

export type DeviceEffect = z.output<typeof deviceEffect>;

/** What some writes do to the facts that decide access. */
const effect = z.object({
  policy: z.string().optional(),
  /** By device id. */
  devices: z.record(z.string(), deviceEffect).optional(),
  /** By user id. */
  roles: z.record(z.string(), z.string()).optional(),
  /** Headscale's user names, by user id. */
  names: z.record(z.string(), z.string()).optional(),
});

export type Effect = z.output<typeof effect>;

/**
 * A kind is assessed from its own states alone, so in a batch the planned state says what the other writes do: one of
 * them holds the effect of all, and the rest hold "elsewhere". It is never written, compared or read back.
 */
export const batch = z.union([effect, z.literal("elsewhere")]).optional();

export type Batch = z.output<typeof batch>;

export function withoutBatch(state: object): object {
  return Object.fromEntries(Object.entries(state).filter(([key]) => key !== "batch"));
}

/** The tailnet with the fields that the writes set. */
export function withEffect(members: Members, { devices, roles, names }: Effect): Members {
  if (Object.keys({ ...devices, ...roles, ...names }).length === 0) return members;
  return {
    ...members,
    users: members.users.map((user) => {
      const name = names?.[user.id];
      return { ...user, role: roles?.[user.id] ?? user.role, ...(name && headscaleNames(name, user.email)) };
    }),
    devices: members.devices.map((device) => {
      const { ipv4, tags = device.tags, enabledRoutes = device.enabledRoutes } = devices?.[device.nodeId] ?? {};
      const addresses = ipv4 ? [ipv4, ...device.addresses.filter((each) => each.includes(":"))] : device.addresses;
      return { ...device, tags, enabledRoutes, addresses };
    }),
  };
}

/** The tailnet after the writes. With each write of the policy, Headscale approves what `autoApprovers` cover. */
export function membersAfter(before: Members, change: Effect): Members {
  const members = withEffect(before, change);
  if (change.policy === undefined || !members.dialect.headscale) return members;
  const approvals = autoApprovedRoutes(accessState(change.policy, members), "pendingRoutes")
    .filter(({ id }) => !change.devices?.[id]?.routesLast)
    .map(({ id, routes }): [string, DeviceEffect] => {
      const approved = members.devices.find(({ nodeId }) => nodeId === id)?.enabledRoutes ?? [];
      return [id, { enabledRoutes: [...approved, ...routes] }];
    });
  return withEffect(members, { devices: Object.fromEntries(approvals) });
}
