import type { Context } from "../../changes/context.js";
import { attempt, Failure } from "../../errors.js";
import { normalizeHost } from "../../formats/address.js";
import { isRecord } from "../../formats/data.js";
import { EVERY_PORT, parseRange, type PortRange } from "../../routes/ports.js";
import type { Route } from "../../routes/route.js";
import { expiryFinding, type ExposureList, type Finding } from "../exposure-source.js";
import { brokenHop, type Hop, type Leg, okHop, unknownHop } from "../trace-source.js";
import { hasExpired, servedRoutes } from "./api/inventory.js";
import { shortName } from "./api/lookup.js";
import type { Device } from "./api/model.js";
import { backendOf } from "./backend.js";
import { magicDnsLabel } from "./policy/directory.js";
import { allowAllRules } from "./policy/index.js";
import type { Policy } from "./policy/types.js";
import { accessState, POLICY_FILE, readMembers } from "./tailnet.js";

const system = "tailscale";
/** The tailnet's devices make the connections. The kinds judge the risk, since they know which devices a rule covers. */
const ON_TAILNET = { audience: "tailnet", dialledElsewhere: true, noRisk: true } as const;

/** Tailscale reads a policy's keys in any case. */
function field(entry: unknown, ...names: string[]): [key: string, items: unknown[]] | undefined {
  const found = Object.entries(isRecord(entry) ? entry : {}).find(([key]) => names.includes(key.toLowerCase()));
  return found && [found[0], [found[1] ?? []].flat()];
}

const texts = (entry: unknown, ...names: string[]): string[] => field(entry, ...names)?.[1].map(String) ?? [];
const few = (names: string[]): string =>
  names.slice(0, 5).join(", ") + (names.length > 5 ? ` and ${names.length - 5} more` : "");

/** The ports at the end of `tag:db:5432,6000-6100` or `tcp:443`. What is not understood may be any port. */
function portsIn(text: string): PortRange[] {
  const ranges = text.slice(text.lastIndexOf(":") + 1).split(",");
  return ranges.map((range) => parseRange(range) ?? EVERY_PORT);
}

export function ruleExposures(policy: Policy): Route[] {
  const implied = { ...ON_TAILNET, entry: "*", hops: ["a policy without rules"], target: "*:*", ports: [EVERY_PORT] };
  const written = ["acls", "grants", "ssh"].flatMap((section) => {
    const [key = section, rules = []] = field(policy.data, section) ?? [];
    return rules.map((rule, index): Route => {
      const destinations = texts(rule, "dst", "ports");
      const traffic = section === "ssh" ? ["22"] : texts(rule, "ip");
      const how =
        section === "ssh" ? `SSH as ${few(texts(rule, "users"))}` : few(traffic) || (field(rule, "app") ? "app" : "");
      return {
        ...ON_TAILNET,
        entry: few(texts(rule, "src", ...(section === "ssh" ? [] : ["users"]))),
        hops: [`${section}[${index}] at ${POLICY_FILE}:${policy.lineOf([key, index])}`],
        target: few(destinations) + (how && ` (${how})`),
        ports: (section === "acls" ? destinations : traffic).flatMap(portsIn),
        protection: field(rule, "srcposture") ? "tailnet policy, device posture" : "tailnet policy",
      };
    });
  });
  return field(policy.data, "acls", "grants") ? written : [implied, ...written];
}

export function routerExposures(device: Device): Route[] {
  const routes = servedRoutes(device).map((route) => (route.endsWith("/0") ? "the internet (exit node)" : route));
  return [...new Set(routes)].map((target) => ({
    ...ON_TAILNET,
    entry: device.name,
    hops: [`router ${shortName(device)}`],
    target,
    protection: "tailnet policy",
    live: device.connectedToControl,
  }));
}

function keyFindings(device: Device): Finding[] {
  // A device that was put away long ago is stale, which tailscale_device_list finds; it is no emergency.
  const longGone = hasExpired(device, Date.now() - 7 * 86_400_000);
  if (device.keyExpiryDisabled || device.isExternal || longGone) return [];
  const what = `The key of the device ${shortName(device)}`;
  return expiryFinding(system, { id: device.name, what, end: device.expires, fix: "Log the device in again." });
}

export async function listExposures(context: Context): Promise<ExposureList> {
  const backend = backendOf(context);
  const [members, { text }, keys, ownEnd] = await Promise.all([
    readMembers(context),
    backend.policy(),
    attempt(() => backend.keys()),
    backend.ownKeyEnd?.().catch(() => undefined),
  ]);
  const { policy, tailnet } = accessState(text, members);
  const allowAll = allowAllRules(policy, tailnet).map(({ line, message }): Finding => ({
    severity: "medium",
    code: "allow_all",
    system,
    subject: line,
    message: `${POLICY_FILE}:${line}: ${message}`,
    fix: "Add narrower rules with tailscale_acl_edit, then remove this one; its preview shows who loses access.",
  }));
  // A single-use key is meant to run out.
  const lasting =
    keys instanceof Failure
      ? []
      : keys.filter(({ invalid, reusable, keyType }) => !invalid && (reusable || keyType === "api"));
  const fix = "Make a new key, and replace it where it is used.";
  return {
    exposures: [...ruleExposures(policy), ...members.devices.flatMap(routerExposures)],
    findings: [
      ...allowAll,
      ...expiryFinding(system, { id: "own key", what: `netwright's own ${backend.name} key`, end: ownEnd, fix }),
      ...members.devices.flatMap(keyFindings),
      ...lasting.flatMap(({ id, description, expires: end }) =>
        expiryFinding(system, { id, what: `The key ${description || id}`, end, fix }),
      ),
    ],
    unknown: keys instanceof Failure ? [`The keys and their expiry: ${keys.message}`] : [],
  };
}

function deviceHop(device: Device): Hop {
  const name = shortName(device);
  if (device.authorized === false)
    return brokenHop("device", `${name} is not authorised.`, "Approve it with tailscale_device_authorize.");
  if (hasExpired(device)) return brokenHop("device", `The key of ${name} has expired.`, "Log the device in again.");
  if (device.connectedToControl === false) return brokenHop("device", `${name} is offline.`, "Start Tailscale on it.");
  return (device.connectedToControl ? okHop : unknownHop)("device", `${name} is on the tailnet.`);
}

export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const host = normalizeHost(url.hostname);
  const devices = await backendOf(context).devices();
  const device = devices.find((each) =>
    [each.name.toLowerCase(), shortName(each).toLowerCase(), ...each.addresses].includes(host),
  );
  const detail = "Whether the policy lets a request through depends on its sender: tailscale_acl_check tells.";
  const rule = unknownHop("rule", detail);
  if (device) return { hops: [deviceHop(device), rule] };
  // Headscale's API leaves the MagicDNS domain out of its names.
  const likely = devices.find(({ name }) => name.toLowerCase() === magicDnsLabel(host));
  if (!likely) return undefined;
  const hop = deviceHop(likely);
  const assumption = `This assumes that ${host.slice(likely.name.length + 1)} is Headscale's base_domain.`;
  return { hops: [{ ...hop, detail: `${hop.detail} ${assumption}` }, rule], fallback: true };
}
