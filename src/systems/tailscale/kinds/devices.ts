import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { type Assessment, defineKind, type Kind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { apiPath } from "../../../http/api-path.js";
import { Api } from "../api/api.js";
import { hasExpired } from "../api/inventory.js";
import { describeDevice, requireDevice, shortName } from "../api/lookup.js";
import { type Device, keyExpiry } from "../api/model.js";
import { backendOf } from "../backend.js";
import { disconnects } from "../caller.js";
import { assessAccess, joinAssessments } from "../policy-editing/access.js";
import { type Batch, batch, type DeviceEffect, withoutBatch } from "../policy-editing/effect.js";
import { idRef, type IdRef, settingKind, widensAccess } from "./shapes.js";

interface Field<State> {
  volatile?: boolean;
  noun: string;
  state: z.ZodType<State>;
  view?: (state: State) => unknown;
  of(device: Device): NoInfer<State>;
  put(id: string, state: State, context: Context): Promise<void>;
  assess(device: Device, after: State, context: Context): Assessment | Promise<Assessment>;
}

/** One field of a device, so that a change to another field does not block an undo. */
function fieldKind<State extends object>(field: Field<State>): Kind<IdRef, State> {
  return settingKind<IdRef, State>({
    name: `tailscale.device-${field.noun.replaceAll(" ", "-")}`,
    ref: idRef,
    overlap: { places: ({ ref }) => [["device", ref.id, field.noun]] },
    state: field.state,
    view: field.view ?? withoutBatch,
    volatile: field.volatile,
    label: ({ id }) => `the ${field.noun} of device ${id}`,
    async read({ id }, context) {
      const device = await backendOf(context).device(id);
      return device && field.of(device);
    },
    put: ({ id }, state, context) => field.put(id, state, context),
    assess: async ({ ref, after }, context) =>
      field.assess(await requireDevice(backendOf(context), ref.id), after, context),
  });
}

function assessFields(
  context: Context,
  device: Device,
  noun: string,
  fields: DeviceEffect,
  inBatch: Batch,
): Promise<Assessment> {
  const subject = `the ${noun} of ${describeDevice(device)}`;
  return assessAccess(context, { subject, effect: { devices: { [device.nodeId]: fields } }, batch: inBatch });
}

export function sortedSet(values: readonly string[]): string[] {
  return [...new Set(values)].toSorted();
}

export const tagsKind = fieldKind({
  noun: "tags",
  state: z.object({ tags: z.array(z.string()), batch }),
  of: ({ tags }) => ({ tags: sortedSet(tags) }),
  put: (id, { tags }, context) => backendOf(context).setTags(id, tags),
  async assess(device, after, context) {
    const access = await assessFields(context, device, "tags", { tags: after.tags }, after.batch);
    if (device.tags.length > 0) return access;
    const owner = `${shortName(device)} will belong to its tags, and no longer to ${device.user ?? "its user"}.`;
    return joinAssessments(
      access,
      backendOf(context).name === "Headscale"
        ? { irreversible: `${owner} Headscale takes the last tag off only when the device logs in again.` }
        : { warnings: [`${owner} To give it back, Tailscale may require the device to log in again.`] },
    );
  },
});

export const routesKind = fieldKind({
  noun: "routes",
  state: z.object({ routes: z.array(z.string()), batch }),
  of: ({ enabledRoutes }) => ({ routes: sortedSet(enabledRoutes) }),
  put: (id, { routes }, context) => backendOf(context).setRoutes(id, routes),
  async assess(device, { routes, batch: inBatch }, context) {
    const name = shortName(device);
    const added = routes.filter((route) => !device.enabledRoutes.includes(route));
    const withdrawn = device.enabledRoutes.filter((route) => !routes.includes(route));
    const idle = added.filter((route) => !device.advertisedRoutes.includes(route));
    return joinAssessments(await assessFields(context, device, "routes", { enabledRoutes: routes }, inBatch), {
      risks:
        added.length > 0
          ? [risk("widens_access", `It widens access: ${name} may carry traffic to ${added.join(", ")}.`)]
          : [],
      warnings: [
        ...(idle.length > 0
          ? [`${name} does not advertise ${idle.join(", ")}; that has no effect until it does.`]
          : []),
        ...(withdrawn.length > 0 ? [`The list is replaced, so ${name} stops routing ${withdrawn.join(", ")}.`] : []),
      ],
    });
  },
});

export const nameKind = fieldKind({
  noun: "name",
  state: z.object({ name: z.string() }),
  of: (device) => ({ name: shortName(device) }),
  put: (id, { name }, context) => backendOf(context).renameDevice(id, name),
  assess: (device) => ({ warnings: [`The MagicDNS name ${device.name} stops working.`] }),
});

export const authorizationKind = fieldKind({
  noun: "authorization",
  state: z.object({ authorized: z.boolean() }),
  of: ({ authorized }) => ({ authorized: authorized !== false }),
  put: (id, state, context) => new Api(context).send("POST", apiPath`/device/${id}/authorized`, state),
  assess(device, { authorized }, context) {
    const identity = device.tags.join(", ") || device.user;
    if (!authorized) return disconnects(context, device);
    return widensAccess(`${describeDevice(device)} joins the tailnet as ${identity}.`);
  },
});

export const keyExpiryKind = fieldKind({
  noun: "key expiry",
  state: keyExpiry,
  // The time moves with each login.
  view: ({ keyExpiryDisabled }) => ({ keyExpiryDisabled }),
  of: ({ keyExpiryDisabled = false, expires }) => ({ keyExpiryDisabled, expires }),
  put: (id, state, context) => backendOf(context).setKeyExpiry(id, state),
  assess(device, { keyExpiryDisabled, expires: planned }, context) {
    if (keyExpiryDisabled) return widensAccess(`${describeDevice(device)} never has to log in again.`);
    // Tailscale goes back to the original expiry time.
    const expires = device.expires ?? planned;
    if (!hasExpired({ ...device, keyExpiryDisabled, expires })) return {};
    const risks = [
      risk("outage", `The key of ${describeDevice(device)} ran out at ${expires}, so it is disconnected at once.`),
    ];
    return joinAssessments({ risks }, disconnects(context, device));
  },
});

export const sessionKind = fieldKind({
  noun: "key",
  volatile: true,
  state: z.object({ expired: z.boolean() }),
  // The server's clock may be ahead of this one.
  of: (device) => ({ expired: hasExpired(device, Date.now() + 5000) }),
  put: (id, _state, context) => backendOf(context).expireDevice(id),
  assess: (device, _after, context) => ({
    ...disconnects(context, device),
    irreversible: `${shortName(device)} stays disconnected until someone logs it in again.`,
  }),
});

export const addressKind = fieldKind({
  noun: "address",
  state: z.object({ ipv4: z.string(), batch }),
  of: ({ addresses }) => ({ ipv4: addresses.find((address) => address.includes(".")) ?? "" }),
  put: (id, { ipv4 }, context) => new Api(context).send("POST", apiPath`/device/${id}/ip`, { ipv4 }),
  async assess(device, after, context) {
    const broken = { risks: [risk("outage", `It breaks every open connection of ${describeDevice(device)}.`)] };
    const access = await assessFields(context, device, "address", { ipv4: after.ipv4 }, after.batch);
    return joinAssessments(access, joinAssessments(broken, disconnects(context, device)));
  },
});

/** The device itself, which can only be deleted. */
export const deviceKind = defineKind({
  type: "api",
  name: "tailscale.device",
  overlap: { places: ({ ref }) => [["device", ref.id]] },
  ref: idRef,
  state: z.object({
    name: z.string(),
    addresses: z.array(z.string()),
    user: z.string().optional(),
    tags: z.array(z.string()),
  }),
  label: ({ id }) => `device ${id}`,
  async read({ id }, context) {
    const device = await backendOf(context).device(id);
    return device && { name: device.name, addresses: device.addresses, user: device.user, tags: device.tags };
  },
  write: ({ ref }, context) => backendOf(context).deleteDevice(ref.id),
  async assess({ ref }, context) {
    const device = await requireDevice(backendOf(context), ref.id);
    return {
      ...disconnects(context, device),
      irreversible: `${shortName(device)} would have to join again, as a new device.`,
    };
  },
});
