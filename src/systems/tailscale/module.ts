import type { Context, ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import { attempt, Failure } from "../../errors.js";
import { isLoopback, normalizeHost } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { checkOf, failed } from "../check.js";
import type { Check } from "../system.js";
import { backendOf, headscaleVersion, isHeadscale } from "./backend.js";
import * as devices from "./kinds/devices.js";
import * as dns from "./kinds/dns.js";
import * as invites from "./kinds/invites.js";
import { keyKind, oauthAppKind } from "./kinds/keys.js";
import { awsExternalIdKind, logStreamKind } from "./kinds/log-streams.js";
import { attributeBatchKind, attributeKind, integrationKind } from "./kinds/posture.js";
import { registrationKind } from "./kinds/registration.js";
import { hostApprovalKind, serviceKind } from "./kinds/services.js";
import { contactKind, contactVerificationKind, tailnetSettingsKind } from "./kinds/tailnet.js";
import { approvalKind, roleKind, suspensionKind, userKind, userNameKind } from "./kinds/users.js";
import { webhookKind, webhookRotationKind, webhookTestKind } from "./kinds/webhooks.js";
import { policyEntriesKind, policyKind } from "./policy-editing/kinds.js";
import { tailscaleSettings } from "./settings.js";

export const kinds: AnyKind[] = [
  devices.deviceKind,
  devices.addressKind,
  devices.authorizationKind,
  devices.keyExpiryKind,
  devices.nameKind,
  devices.routesKind,
  devices.sessionKind,
  devices.tagsKind,
  dns.dnsConfigurationKind,
  dns.nameserversKind,
  dns.preferencesKind,
  dns.searchPathsKind,
  dns.splitDnsKind,
  dns.splitDomainKind,
  invites.deviceInviteKind,
  invites.deviceInviteResendKind,
  invites.inviteAcceptanceKind,
  invites.userInviteKind,
  invites.userInviteResendKind,
  keyKind,
  oauthAppKind,
  awsExternalIdKind,
  logStreamKind,
  policyEntriesKind,
  policyKind,
  attributeBatchKind,
  attributeKind,
  integrationKind,
  hostApprovalKind,
  serviceKind,
  contactKind,
  contactVerificationKind,
  tailnetSettingsKind,
  approvalKind,
  roleKind,
  suspensionKind,
  userKind,
  userNameKind,
  registrationKind,
  webhookKind,
  webhookRotationKind,
  webhookTestKind,
];

/** Headscale serves its admin API on its main port. */
export async function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  if (instance.setting("tailscale", "flavor") !== "headscale") return [];
  const url = URL.parse(tailscaleSettings(instance).apiUrl);
  if (!url) return [];
  const port = Number(url.port || (url.protocol === "https:" ? 443 : 80));
  return [{ host: normalizeHost(url.hostname), port, what: "Headscale's API" }];
}

const CREDENTIAL_FIX = "Check the address, the tailnet and the credential; see docs/tailscale.md.";

async function readable(what: string, scope: string, read: () => Promise<unknown>): Promise<Check> {
  const name = `tailscale ${what}`;
  const outcome = await attempt(read);
  if (!(outcome instanceof Failure)) return { name, status: "ok", detail: "readable" };
  return checkOf(name, outcome.message, `Access diffs need it: give the credential the scope ${scope}.`);
}

async function versionCheck(context: Context): Promise<Check> {
  const name = "tailscale version";
  const version = await attempt(() => headscaleVersion(context));
  if (version && !(version instanceof Failure)) return { name, status: "ok", detail: `Headscale ${version.text}` };
  return checkOf(
    name,
    "Headscale's version could not be read, so policies are read by the rules of its newest release",
    "Let the proxy in front of Headscale pass /version. netwright needs Headscale 0.28 or later.",
  );
}

export async function checks(context: Context): Promise<Check[]> {
  const name = "tailscale API";
  const found = await attempt(() => backendOf(context).devices());
  if (found instanceof Failure) return [failed(name, found, CREDENTIAL_FIX)];
  const backend = backendOf(context);
  const url = new URL(tailscaleSettings(context.instance).apiUrl);
  const detail = `${backend.name} at ${url.origin}, ${found.length} devices`;
  const isPlain = url.protocol === "http:" && !isLoopback(url.hostname);
  const reached = isPlain
    ? checkOf(name, `${detail}; the credential travels in the clear`, "Use an https:// address.")
    : checkOf(name, detail);
  const rest = [
    readable("policy", "policy_file:read", () => backend.policy()),
    readable("users", "users:read", () => backend.users()),
    ...(isHeadscale(context) ? [versionCheck(context)] : []),
  ];
  return [reached, ...(await Promise.all(rest))];
}
