import { z } from "zod";
import { Failure } from "../../errors.js";
import { anyObject, Api, tailnetPath } from "../../systems/tailscale/api/api.js";
import { pendingRoutes, servedRoutes, totalsOf } from "../../systems/tailscale/api/inventory.js";
import { shortName } from "../../systems/tailscale/api/lookup.js";
import type { Device } from "../../systems/tailscale/api/model.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import { planAction, withGiven } from "../../systems/tailscale/kinds/plans.js";
import { contactKind, contactVerificationKind, tailnetSettingsKind } from "../../systems/tailscale/kinds/tailnet.js";
import { defineTool, defineWriteTool, type ToolContext } from "../define.js";
import { flag } from "../inputs.js";
import { listInput, pageOf } from "../list.js";
import { EXTRA, HOSTED } from "./inputs.js";

async function connect(context: ToolContext): Promise<{ devices: Device[]; connection: object }> {
  const backend = backendOf(context);
  const devices = await backend.devices();
  const { login } = new Api(context);
  const tailnet = backend.name === "Tailscale" ? await login.tailnet() : undefined;
  return { devices, connection: { backend: backend.name, tailnet, auth: login.method } };
}

export const status = defineTool({
  name: "tailscale_status",
  description:
    "Count the tailnet's devices by state, and its routers. Use it for a first look at what needs attention.",
  resource: { path: "tailscale/status", description: "The tailnet in brief" },
  async run(_input, context) {
    const { devices, connection } = await connect(context);
    const count = (test: (device: Device) => unknown): number => devices.filter(test).length;
    return {
      ...connection,
      ...totalsOf(devices),
      updateAvailable: count(({ updateAvailable }) => updateAvailable),
      subnetRouters: count((device) => servedRoutes(device).some((route) => !route.endsWith("/0"))),
      exitNodes: count((device) => servedRoutes(device).some((route) => route.endsWith("/0"))),
      withPendingRoutes: count((device) => pendingRoutes(device).length > 0),
    };
  },
});

export const apiVerify = defineTool({
  name: "tailscale_api_verify",
  description: "Check that the API can be reached and takes the credential. Use it when other calls fail.",
  async run(_input, context) {
    const { devices, connection } = await connect(context);
    return { ok: true, ...connection, devices: devices.length };
  },
});

export const lockStatus = defineTool({
  ...HOSTED,
  name: "tailscale_tailnet_lock_status",
  description: "List the devices that Tailnet Lock shuts out. Use it when a new device cannot connect.",
  seldomUsed: true,
  input: listInput,
  async run(page, context) {
    const devices = await backendOf(context).devices();
    const lockedOut = devices.filter(({ tailnetLockError }) => tailnetLockError);
    const rows = lockedOut.map((device) => ({
      id: device.nodeId,
      name: shortName(device),
      error: device.tailnetLockError,
    }));
    return {
      // Every device has a lock key, whether or not the lock is on.
      enabled: lockedOut.length > 0 || "unknown",
      devicesWithLockKey: devices.filter(({ tailnetLockKey }) => tailnetLockKey).length,
      ...pageOf(rows, page),
      note: 'The API has no Tailnet Lock status, so this is derived from the devices\' lock fields. "tailscale lock status" on a device is certain.',
    };
  },
});

export const settingsGet = defineTool({
  ...HOSTED,
  name: "tailscale_tailnet_settings_get",
  description: "Show the tailnet's settings. Use it to see approval, key lifetime and logging.",
  run: (_input, context) => new Api(context).get(anyObject, tailnetPath`/settings`),
});

export const settingsUpdate = defineWriteTool({
  ...HOSTED,
  name: "tailscale_tailnet_settings_update",
  description: "Change the given tailnet settings. Use it for approval, key lifetime, updates and logging.",
  input: {
    devicesApprovalOn: flag,
    devicesAutoUpdatesOn: flag,
    devicesKeyDurationDays: z.int().min(1).max(180).optional(),
    usersApprovalOn: flag,
    usersRoleAllowedToJoinExternalTailnets: z.enum(["none", "admin", "member"]).optional(),
    networkFlowLoggingOn: flag,
    regionalRoutingOn: flag,
    postureIdentityCollectionOn: flag,
    httpsEnabled: flag,
    aclsExternallyManagedOn: flag,
    aclsExternalLink: z.url().optional(),
  },
  async plan(input, draft) {
    const given = withGiven<Record<string, unknown>>({}, input);
    const names = Object.keys(given).toSorted();
    if (names.length === 0) throw new Failure("invalid_input", "Give at least one setting.");
    await draft.set(tailnetSettingsKind, { names }, given);
    return { summary: `Set ${names.map((name) => `${name} to ${String(given[name])}`).join(", ")}` };
  },
});

export const contactsGet = defineTool({
  ...HOSTED,
  name: "tailscale_tailnet_contacts_get",
  description: "Show the account, support and security contacts. Use it to see who gets Tailscale's notices.",
  seldomUsed: true,
  run: (_input, context) => new Api(context).get(anyObject, tailnetPath`/contacts`),
});

const CONTACTS = ["account", "support", "security"] as const;
const contact = z.union([z.email(), z.strictObject({ email: z.email() })], "expected an email address").optional();

export const contactsSet = defineWriteTool({
  ...HOSTED,
  name: "tailscale_tailnet_contacts_set",
  description: "Set the email addresses of contacts. Use it to redirect Tailscale's notices.",
  seldomUsed: true,
  input: { account: contact, support: contact, security: contact },
  async plan(input, draft) {
    const given = CONTACTS.flatMap((id) => (input[id] ? [{ id, value: input[id] }] : []));
    if (given.length === 0)
      throw new Failure("invalid_input", 'Give at least one of "account", "support" and "security".');
    for (const { id, value } of given)
      await draft.set(contactKind, { id }, typeof value === "string" ? { email: value } : value);
    return { summary: `Set the contacts: ${given.map(({ id }) => id).join(", ")}` };
  },
});

export const contactVerificationResend = defineWriteTool({
  ...EXTRA,
  name: "tailscale_contact_verification_resend",
  description: "Send a contact's verification email again. Use it while the contact needs verification.",
  reversible: false,
  input: { contactType: z.enum(CONTACTS) },
  plan: ({ contactType }, draft) => planAction(draft, contactVerificationKind, contactType, {}),
});
