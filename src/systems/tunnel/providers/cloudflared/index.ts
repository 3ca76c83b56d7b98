import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/draft.js";
import { Failure } from "../../../../errors.js";
import { programPath, runCommand } from "../../../../host/run-command.js";
import { metricsEndpoints, parseMetrics, readyConnections } from "../../ingress/connector.js";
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
import { binaryObjection } from "./activate.js";
import { cloudflaredSettings, lintConfig, type LocalTunnel, readConfig } from "./config-file.js";
import { fileRuleKind as kind } from "./rule-kind.js";

async function planning(tunnel: LocalTunnel, draft: Draft, context: Context): Promise<RulePlanning> {
  const { ingress, data, name, document } = await readConfig(context.instance, tunnel);
  if (data.url !== undefined && ingress.rules.length === 0) {
    const message = `${name}:${document.lineOf(["url"])}: "url" sends everything to one service, and rules cannot stand beside it.`;
    throw new Failure("conflict", message, 'Replace it by hand with "ingress:" and a rule "- service: THE_URL".');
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
  match: async (tunnel, url, { instance }) =>
    matchIn(tunnel.name, kind.name, (await readConfig(instance, tunnel)).served, url),
  async planAdd(tunnel, input, draft, context) {
    const plan = await planRuleAddition(await planning(tunnel, draft, context), input);
    const { hostname } = plan.ref;
    const { ingress } = await readConfig(context.instance, tunnel);
    if (hostname === "" || ingress.rules.some((rule) => rule.hostname === hostname)) return plan;
    const dns = `DNS is separate: unless ${hostname} points at this tunnel already, run "cloudflared tunnel route dns" for it.`;
    return { ...plan, warnings: [...(plan.warnings ?? []), dns] };
  },
  planUpdate: async (tunnel, input, draft, context) => planRuleUpdate(await planning(tunnel, draft, context), input),
  planRemove: async (tunnel, input, draft, context) => planRuleRemoval(await planning(tunnel, draft, context), input),
  async validate(tunnel, { instance }) {
    const file = await readConfig(instance, tunnel);
    const findings = lintConfig(file);
    const objection = findings.errors.length > 0 ? undefined : await binaryObjection(instance, tunnel, file);
    return objection ? { ...findings, errors: [objection] } : findings;
  },
  async status(tunnel, { instance }) {
    const { metrics, name } = await readConfig(instance, tunnel);
    if (!metrics)
      return { state: "unknown", detail: `Set "metrics: 127.0.0.1:20241" in ${name} to see the connector's health.` };
    const connections = await readyConnections(metrics);
    if (connections)
      return { state: "healthy", detail: `cloudflared has ${connections} connections to Cloudflare.`, connections };
    const stopped = `cloudflared does not answer on its metrics port. Start it with "netwright tunnel run ${tunnel.name}".`;
    return {
      state: "down",
      detail: connections === 0 ? "cloudflared runs, but cannot reach Cloudflare. Read its log." : stopped,
    };
  },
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
