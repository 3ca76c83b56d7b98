import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import { Failure, messageOf } from "../../../../errors.js";
import { programPath, runCommand } from "../../../../host/run-command.js";
import { checkOf } from "../../../check.js";
import { metricsEndpoints, parseMetrics, runningVersion } from "../../ingress/connector.js";
import { matchAsConnector } from "../../ingress/normalization.js";
import { ingressAfter } from "../../ingress/planned.js";
import {
  INGRESS_ARGUMENTS,
  planRuleAddition,
  planRuleRemoval,
  planRuleUpdate,
  type RulePlanning,
} from "../../ingress/plans.js";
import { routesOf } from "../../ingress/routes.js";
import { sideDoorWarnings } from "../../ingress/side-doors.js";
import { defineProvider, type RouteInput } from "../../provider.js";
import { accessAfter, protectedRoutes, readAccess, withAccess } from "../cloudflare/access/protection.js";
import { ingressWithPlaceholders } from "../cloudflare/access/tags.js";
import { remoteTunnel } from "../cloudflare/account.js";
import { certificateWarnings, traceName } from "../cloudflare/dns-checks.js";
import { CLOUDFLARE_EDGE } from "../cloudflare/edge.js";
import { ingressEntries } from "../cloudflare/file-entries.js";
import {
  accountWarnings,
  planRouteAddition,
  planRouteRemoval,
  planRouteUpdate,
  withRouteWarnings,
} from "../cloudflare/route-plans.js";
import { tokenEnd } from "../cloudflare/token-end.js";
import { binaryObjection } from "./activate.js";
import { cloudflaredSettings, lintConfig, type LocalTunnel, readConfig } from "./config-file.js";
import { notYetLoaded, observe, status } from "./connector.js";
import { fileOrderKind } from "./order-kind.js";
import { fileRuleKind as kind } from "./rule-kind.js";

/** A local file's routes are known whatever Cloudflare does, so a preview waits only this long for their protection. */
const ACCESS_PATIENCE_MS = 4000;

async function planning(tunnel: LocalTunnel, input: RouteInput, draft: Draft, context: Context): Promise<RulePlanning> {
  if (input.access !== undefined && !tunnel.settings.apiToken) {
    const hint = `Set tunnels.${tunnel.name}.apiToken in netwright.yaml. For an application that you made yourself, give originRequest.access: {required, teamName, audTag}.`;
    throw new Failure(
      "not_configured",
      `"access" needs Cloudflare's API, and the tunnel ${tunnel.name} has no token for it.`,
      hint,
    );
  }
  const { ingress, singleKey, name, document } = await readConfig(context.instance, tunnel);
  if (singleKey) {
    const message = `${name}:${document.lineOf([singleKey])}: "${singleKey}" sends everything to one service, and rules would replace it.`;
    throw new Failure("conflict", message, 'Replace it by hand with "ingress:" and a rule "- service: THE_SERVICE".');
  }
  return {
    tunnel: tunnel.name,
    kind,
    dialect: "file",
    ingress: await ingressWithPlaceholders(context.instance, ingress),
    draft,
    context,
  };
}

export const provider = defineProvider({
  ...CLOUDFLARE_EDGE,
  settings: cloudflaredSettings,
  discovery: () => import("./discovery.js"),
  kinds: [kind, fileOrderKind],
  takes: INGRESS_ARGUMENTS,
  inFile: ingressEntries(kind, fileOrderKind),
  routes: async (tunnel, { instance }) => routesOf(tunnel.name, kind.name, (await readConfig(instance, tunnel)).served),
  async plannedRoutes(tunnel, context) {
    const { name, settings } = tunnel;
    const served = await ingressWithPlaceholders(context.instance, (await readConfig(context.instance, tunnel)).served);
    if (!settings.apiToken) return (steps) => ingressAfter(name, kind, served, steps);
    const access = await readAccess(name, context, ACCESS_PATIENCE_MS);
    return (steps) => withAccess(ingressAfter(name, kind, served, steps), accessAfter(access, steps));
  },
  protect: async ({ name, settings }, routes, context) =>
    settings.apiToken ? protectedRoutes(name, routes, context) : [...routes],
  credentialEnd: async ({ name, settings }, context) => (settings.apiToken ? tokenEnd(name, context) : undefined),
  notYetLoaded,
  observe: (tunnel, routes, context) => observe(tunnel, kind.name, routes, context),
  async match(tunnel, url, { instance }) {
    const { served: ingress, data, metrics } = await readConfig(instance, tunnel);
    const disabled = data["disable-path-normalization"];
    return matchAsConnector({ tunnel: tunnel.name, kind: kind.name, ingress }, url, async () => ({
      version: metrics && (await runningVersion(metrics)),
      disabled: typeof disabled === "boolean" ? disabled : undefined,
    }));
  },
  traceName: ({ name, settings }, url, { instance, signal }) =>
    traceName(settings.apiToken && settings.dns ? remoteTunnel(instance, name) : undefined, url, signal),
  async planAdd(tunnel, input, draft, context) {
    const rules = await planning(tunnel, input, draft, context);
    if (tunnel.settings.apiToken) return planRouteAddition(rules, input);
    const plan = await withRouteWarnings(rules, await planRuleAddition(rules, input));
    const { hostname } = plan.ref;
    if (hostname === "" || rules.ingress.rules.some((rule) => rule.hostname === hostname)) return plan;
    const dns = `DNS is separate: unless ${hostname} points at this tunnel already, run "cloudflared tunnel route dns" for it. With tunnels.${tunnel.name}.apiToken set, netwright does that.`;
    return { ...plan, warnings: [...(plan.warnings ?? []), dns, ...certificateWarnings(hostname)] };
  },
  async planUpdate(tunnel, input, draft, context) {
    const rules = await planning(tunnel, input, draft, context);
    return tunnel.settings.apiToken
      ? planRouteUpdate(rules, input)
      : withRouteWarnings(rules, await planRuleUpdate(rules, input));
  },
  async planRemove(tunnel, input, draft, context) {
    const rules = await planning(tunnel, input, draft, context);
    return tunnel.settings.apiToken ? planRouteRemoval(rules, input) : planRuleRemoval(rules, input);
  },
  async validate(tunnel, context) {
    const file = await readConfig(context.instance, tunnel);
    const { errors, warnings } = lintConfig(file);
    const objection = errors.length > 0 ? undefined : await binaryObjection(context.instance, tunnel, file);
    const unchecked = (error: unknown): string[] => [`DNS and Access are unchecked. ${messageOf(error)}`];
    const ofAccount = tunnel.settings.apiToken
      ? await accountWarnings(tunnel.name, file.served, context).catch(unchecked)
      : sideDoorWarnings(routesOf(tunnel.name, kind.name, file.served));
    return { errors: objection ? [objection] : errors, warnings: [...warnings, ...ofAccount] };
  },
  status,
  async reservedEndpoints(tunnel, instance) {
    const file = await readConfig(instance, tunnel).catch(() => undefined);
    return metricsEndpoints(file?.metrics ?? parseMetrics(tunnel.settings.metrics));
  },
  async checks({ name, settings }, { instance }) {
    const { ok, output } = await runCommand([programPath(instance, settings.binary), "--version"], {
      timeoutMs: 10_000,
    });
    const check = `tunnel ${name} binary`;
    if (ok) return [{ name: check, status: "ok", detail: output }];
    const fix = `Install cloudflared, or set tunnels.${name}.binary in netwright.yaml.`;
    return [checkOf(check, `${settings.binary} does not run, so only netwright checks edits.`, fix)];
  },
});
