import { z } from "zod";
import { deviceRow, filterDevices, totalsOf } from "../../systems/tailscale/api/inventory.js";
import { describeDevice, findDevice, isOwnedBy, requireDevice } from "../../systems/tailscale/api/lookup.js";
import { backendOf, isHeadscale } from "../../systems/tailscale/backend.js";
import {
  addressKind,
  authorizationKind,
  deviceKind,
  keyExpiryKind,
  nameKind,
  routesKind,
  sessionKind,
  sortedSet,
  tagsKind,
} from "../../systems/tailscale/kinds/devices.js";
import { planDeviceField } from "../../systems/tailscale/kinds/plans.js";
import { checkDeviceName, checkDeviceTags, requirePlannedUser } from "../../systems/tailscale/kinds/preflight.js";
import { registrationKind } from "../../systems/tailscale/kinds/registration.js";
import { pendingRef } from "../../systems/tailscale/kinds/shapes.js";
import { reapprovalWarnings } from "../../systems/tailscale/policy-editing/auto-approval.js";
import { userFinder } from "../../systems/tailscale/policy/headscale-users.js";
import { defineTool, defineWriteTool } from "../define.js";
import { flag, namePart, text } from "../inputs.js";
import { listInput, pageOf } from "../list.js";
import { deviceId, deviceTags, EXTRA, HEADSCALE_EXTRA, HOSTED, route, userId } from "./inputs.js";

/** With the totals, a first look at any tailnet stays under 12 KB. */
const DEFAULT_PAGE_BYTES = 10_000;

const DAY_MS = 86_400_000;
/** Tailscale's default. Headscale has none that its API shows. */
const KEY_DAYS = 180;

export const deviceList = defineTool({
  name: "tailscale_device_list",
  description:
    "List devices in short rows, with totals for the whole tailnet. Use it to find devices; filter rather than page.",
  core: true,
  input: {
    name: namePart,
    tag: text,
    user: text,
    os: text,
    online: flag,
    unauthorized: flag,
    expiring: flag,
    expired: flag,
    stale: flag,
    days: z.number().positive().optional().describe("Window of expiring and stale; 30"),
    ...listInput,
  },
  async run({ limit, cursor, ...filter }, context) {
    const devices = await backendOf(context).devices();
    // A device shows its owner's email address, which need not start with their Headscale name.
    const owners = filter.user && isHeadscale(context) ? userFinder(await backendOf(context).users())(filter.user) : [];
    const theirs = devices.filter((device) => owners.some((owner) => isOwnedBy(device, owner)));
    const rows = (
      owners.length > 0 ? filterDevices(theirs, { ...filter, user: undefined }) : filterDevices(devices, filter)
    )
      .toSorted((a, b) => (a.name + a.nodeId < b.name + b.nodeId ? -1 : 1))
      .map((device) => deviceRow(device, filter.days));
    const page = pageOf(rows, { limit, cursor }, limit ? {} : { bytes: DEFAULT_PAGE_BYTES });
    return { ...page, totals: totalsOf(devices, filter.days) };
  },
});

export const deviceGet = defineTool({
  name: "tailscale_device_get",
  description: "Show one device in full. Use it to see its addresses, tags, routes, key expiry and connectivity.",
  core: true,
  input: { deviceId },
  run: ({ deviceId: sought }, context) => requireDevice(backendOf(context), sought),
});

export const deviceDelete = defineWriteTool({
  name: "tailscale_device_delete",
  description: "Remove a device from the tailnet, for good. Use it for a retired or lost machine.",
  reversible: false,
  input: { deviceId },
  async plan({ deviceId: sought }, draft, context) {
    const device = await findDevice(backendOf(context), sought);
    const summary = `Delete the device ${device ? describeDevice(device) : sought}`;
    if (!device) return { summary, warnings: [`No device has the id, name or address "${sought}".`] };
    await draft.set(deviceKind, { id: device.nodeId }, null);
    return { summary };
  },
});

export const deviceAuthorize = defineWriteTool({
  ...HOSTED,
  name: "tailscale_device_authorize",
  description: "Let a device into the tailnet, or shut it out with authorized: false. Use it when one awaits approval.",
  core: true,
  input: { deviceId, authorized: z.boolean().default(true) },
  plan: ({ deviceId: sought, authorized }, draft, context) =>
    planDeviceField(context, draft, sought, authorized ? "Authorize" : "Deauthorize", authorizationKind, {
      authorized,
    }),
});

export const deviceRegister = defineWriteTool({
  ...HEADSCALE_EXTRA,
  name: "tailscale_device_register",
  description: 'Let a waiting node into Headscale as a user. Use it when "tailscale up" prints a registration link.',
  additive: true,
  input: {
    authId: z
      .string()
      .transform((link) => link.trim().replace(/^https?:\/\/\S+\/register\//, ""))
      .refine(
        (id) => /^(hskey-authreq-)?[\w-]{24}$/.test(id),
        'expected the link that "tailscale up" prints, or its last part',
      )
      .describe("The link, or its last part"),
    userId,
  },
  async plan({ authId, userId: sought }, draft, context) {
    const user = await requirePlannedUser(context, draft, sought);
    await draft.set(registrationKind, pendingRef(), { user: user.name, authId });
    return { summary: `Register a waiting device as ${user.loginName}` };
  },
});

export const deviceRoutesGet = defineTool({
  name: "tailscale_device_routes_get",
  description: "Show the subnet routes that a device advertises, and those approved. Use it before setting them.",
  input: { deviceId },
  async run({ deviceId: sought }, context) {
    const backend = backendOf(context);
    return backend.routes((await requireDevice(backend, sought)).nodeId);
  },
});

export const deviceRoutesSet = defineWriteTool({
  name: "tailscale_device_routes_set",
  description:
    "Replace a device's approved routes; [] clears. Use it to approve a subnet router or an exit node (0.0.0.0/0 and ::/0).",
  input: { deviceId, routes: z.array(route) },
  async plan({ deviceId: sought, routes }, draft, context) {
    const device = await requireDevice(backendOf(context), sought);
    const exit = ["0.0.0.0/0", "::/0"];
    // Headscale approves both families when it is given one.
    const both = isHeadscale(context) && routes.some((each) => exit.includes(each));
    const plan = await planDeviceField(
      context,
      draft,
      device,
      `Approve ${routes.length > 0 ? `the routes ${routes.join(", ")}` : "no routes"} for`,
      routesKind,
      {
        routes: sortedSet(both ? [...routes, ...exit] : routes),
      },
    );
    return { ...plan, warnings: await reapprovalWarnings(context, draft, device.nodeId) };
  },
});

export const deviceTagsSet = defineWriteTool({
  name: "tailscale_device_tags_set",
  description: "Replace a device's tags; the plan shows who gains and loses access. Use it to give a machine a role.",
  core: true,
  input: { deviceId, tags: deviceTags },
  async plan(input, draft, context) {
    const [device, tags] = [await requireDevice(backendOf(context), input.deviceId), sortedSet(input.tags)];
    const warnings = await checkDeviceTags(context, draft, device, tags);
    return {
      ...(await planDeviceField(
        context,
        draft,
        device,
        `Give ${tags.length > 0 ? `the tags ${tags.join(", ")}` : "no tags"} to`,
        tagsKind,
        { tags },
      )),
      warnings,
    };
  },
});

export const deviceExpire = defineWriteTool({
  name: "tailscale_device_expire",
  description: "Expire a device's key now. Use it to force it to log in again.",
  reversible: false,
  input: { deviceId },
  plan: (input, draft, context) =>
    planDeviceField(context, draft, input.deviceId, "Expire the key of", sessionKind, { expired: true }),
});

export const deviceKeyExpirySet = defineWriteTool({
  name: "tailscale_device_key_expiry_set",
  description: "Turn a device's key expiry off or on. Use it for a server that must stay connected unattended.",
  input: { deviceId, keyExpiryDisabled: z.boolean() },
  async plan({ deviceId: sought, keyExpiryDisabled }, draft, context) {
    const device = await requireDevice(backendOf(context), sought);
    const needsTime = !keyExpiryDisabled && device.keyExpiryDisabled && isHeadscale(context);
    const expires = needsTime ? new Date(Date.now() + KEY_DAYS * DAY_MS).toISOString() : undefined;
    const verb = `Turn ${keyExpiryDisabled ? "off" : "on"} the key expiry of`;
    const plan = await planDeviceField(context, draft, device, verb, keyExpiryKind, { keyExpiryDisabled, expires });
    return {
      ...plan,
      warnings: needsTime ? [`Headscale needs a time, so the key will expire in ${KEY_DAYS} days.`] : [],
    };
  },
});

export const deviceRename = defineWriteTool({
  name: "tailscale_device_rename",
  description: "Rename a device. Use it to change its MagicDNS name; the old one stops working.",
  input: {
    deviceId,
    name: z
      .string()
      .trim()
      .toLowerCase()
      .regex(/^[a-z\d]([a-z\d-]{0,61}[a-z\d])?(\.[a-z\d.-]+)?$/, "expected up to 63 letters, digits and inner dashes"),
  },
  async plan({ deviceId: sought, name }, draft, context) {
    // The rest of a full name is the tailnet's, and cannot be chosen.
    const [label = name] = name.split(".");
    const device = await requireDevice(backendOf(context), sought);
    await checkDeviceName(context, draft, device, label);
    return planDeviceField(context, draft, device, `Give the name ${label} to`, nameKind, { name: label });
  },
});

export const deviceIpSet = defineWriteTool({
  ...EXTRA,
  name: "tailscale_device_ip_set",
  description:
    "Set a device's tailnet IPv4 address, which breaks its connections. Use it to move an address to a new machine.",
  input: { deviceId, ipv4: z.ipv4() },
  plan: ({ deviceId: sought, ipv4 }, draft, context) =>
    planDeviceField(context, draft, sought, `Give the address ${ipv4} to`, addressKind, { ipv4 }),
});
