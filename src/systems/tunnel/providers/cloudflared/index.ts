import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/draft.js";
import { Failure } from "../../../../errors.js";
import { programPath, runCommand } from "../../../../host/run-command.js";
import { metricsEndpoints, parseMetrics } from "../../ingress/connector.js";
import { ingressAfter } from "../../ingress/planned.js";
import {
  INGRESS_ARGUMENTS,
  planRuleAddition,
  planRuleRemoval,
  planRuleUpdate,
  type RulePlanning,
} from "../../ingress/plans.js";
import { matchIn, routesOf } from "../../ingress/routes.js";
import { defineProvider } from "../../provider.js";
import { certificateWarnings, traceName } from "../cloudflare/dns-checks.js";
import { binaryObjection } from "./activate.js";
import { cloudflaredSettings, lintConfig, type LocalTunnel, readConfig } from "./config-file.js";
import { observe, status } from "./connector.js";
import { fileRuleKind as kind } from "./rule-kind.js";

async function planning(tunnel: LocalTunnel, draft: Draft, context: Context): Promise<RulePlanning> {
  const { ingress, singleKey, name, document } = await readConfig(context.instance, tunnel);
  if (singleKey) {
    const message = `${name}:${document.lineOf([singleKey])}: "${singleKey}" sends everything to one service, and rules would replace it.`;
    throw new Failure("conflict", message, 'Replace it by hand with "ingress:" and a rule "- service: THE_SERVICE".');
  }
  return { tunnel: tunnel.name, kind, dialect: "file", ingress, draft, context };
}

export const provider = defineProvider({
  settings: cloudflaredSettings,
  kinds: [kind],
  takes: INGRESS_ARGUMENTS,
  routes: async (tunnel, { instance }) => routesOf(tunnel.name, kind.name, (await readConfig(instance, tunnel)).served),
  async plannedRoutes(tunnel, { instance }) {
    const { served } = await readConfig(instance, tunnel);
    return (steps) => ingressAfter(tunnel.name, kind, served, steps);
  },
  observe: (tunnel, routes, context) => observe(tunnel, kind.name, routes, context),
  match: async (tunnel, url, { instance }) =>
    matchIn(tunnel.name, kind.name, (await readConfig(instance, tunnel)).served, url),
  traceName: (_tunnel, url) => traceName(undefined, url),
  async planAdd(tunnel, input, draft, context) {
    const plan = await planRuleAddition(await planning(tunnel, draft, context), input);
    const { hostname } = plan.ref;
    const { ingress } = await readConfig(context.instance, tunnel);
    if (hostname === "" || ingress.rules.some((rule) => rule.hostname === hostname)) return plan;
    const dns = `DNS is separate: unless ${hostname} points at this tunnel already, run "cloudflared tunnel route dns" for it.`;
    return { ...plan, warnings: [...(plan.warnings ?? []), dns, ...certificateWarnings(hostname)] };
  },
  planUpdate: async (tunnel, input, draft, context) => planRuleUpdate(await planning(tunnel, draft, context), input),
  planRemove: async (tunnel, input, draft, context) => planRuleRemoval(await planning(tunnel, draft, context), input),
  async validate(tunnel, { instance }) {
    const file = await readConfig(instance, tunnel);
    const findings = lintConfig(file);
    const objection = findings.errors.length > 0 ? undefined : await binaryObjection(instance, tunnel, file);
    return objection ? { ...findings, errors: [objection] } : findings;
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
    return [
      { name: check, status: "warn", detail: `${settings.binary} does not run, so only netwright checks edits.`, fix },
    ];
  },
});
