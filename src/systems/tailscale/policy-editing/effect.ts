import { z } from "zod";
import type { Members } from "../tailnet.js";

const strings = z.array(z.string()).optional();

const deviceEffect = z.object({ tags: strings, enabledRoutes: strings, ipv4: z.string().optional() });

export type DeviceEffect = z.output<typeof deviceEffect>;

/** What some writes do to the facts that decide access. */
const effect = z.object({
  policy: z.string().optional(),
  /** By device id. */
  devices: z.record(z.string(), deviceEffect).optional(),
  /** By user id. */
  roles: z.record(z.string(), z.string()).optional(),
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

export function membersAfter(members: Members, { devices, roles }: Effect): Members {
  if (Object.keys({ ...devices, ...roles }).length === 0) return members;
  return {
    ...members,
    users: members.users.map((user) => ({ ...user, role: roles?.[user.id] ?? user.role })),
    devices: members.devices.map((device) => {
      const { ipv4, ...fields } = devices?.[device.nodeId] ?? {};
      const addresses = ipv4 ? [ipv4, ...device.addresses.filter((each) => each.includes(":"))] : device.addresses;
      return { ...device, ...fields, addresses };
    }),
  };
}
