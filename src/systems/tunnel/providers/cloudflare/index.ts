import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/draft.js";
import { metricsEndpoints, parseMetrics } from "../../ingress/connector.js";
import { lintIngress, toFindings } from "../../ingress/lint.js";
import {
  INGRESS_ARGUMENTS,
  planRuleAddition,
  planRuleRemoval,
  planRuleUpdate,
  type RulePlanning,
} from "../../ingress/plans.js";
import { matchIn, routesOf } from "../../ingress/routes.js";
import type { Ingress } from "../../ingress/rule.js";
import { defineProvider } from "../../provider.js";
import { accountOf, cloudflareSettings, type RemoteTunnel, remoteTunnel, tunnelsCreatedBy } from "./account.js";
import { readConfiguration, requireRemote } from "./configuration.js";
import { dnsWarnings, planRecord, planRecordRemoval } from "./dns.js";
import { dnsKind } from "./dns-kind.js";
import { healthOf } from "./health.js";
import { networkKind } from "./networks.js";
import { remoteRuleKind as kind } from "./rule-kind.js";
import { listTunnels, tunnelKind } from "./tunnel-kind.js";

async function ingressOf(name: string, { instance, signal }: Context): Promise<Ingress> {
  return (await readConfiguration(await remoteTunnel(instance, name), signal)).ingress;
}

async function planning(
  name: string,
  draft: Draft,
  context: Context,
): Promise<RulePlanning & { remote: RemoteTunnel }> {
  const remote = await remoteTunnel(context.instance, name);
  const configuration = await readConfiguration(remote, context.signal);
  requireRemote(remote, configuration);
  return { tunnel: name, kind, dialect: "api", ingress: configuration.ingress, draft, context, remote };
}

export const provider = defineProvider({
  settings: cloudflareSettings,
  kinds: [kind, dnsKind, tunnelKind, networkKind],
  takes: INGRESS_ARGUMENTS,
  created: tunnelsCreatedBy,
  routes: async ({ name, settings }, context) =>
    settings.tunnelId ? routesOf(name, kind.name, await ingressOf(name, context)) : [],
  match: async ({ name }, url, context) => matchIn(name, kind.name, await ingressOf(name, context), url),
  // The record comes after its rule and goes before it, so that the name never leads to a broader rule meanwhile.
  async planAdd({ name }, input, draft, context) {
    const rules = await planning(name, draft, context);
    const plan = await planRuleAddition(rules, input);
    return {
      ...plan,
      warnings: [...(plan.warnings ?? []), ...(await planRecord(rules.remote, plan.ref, draft, context))],
    };
  },
  planUpdate: async ({ name }, input, draft, context) => planRuleUpdate(await planning(name, draft, context), input),
  async planRemove({ name }, input, draft, context) {
    const rules = await planning(name, draft, context);
    return planRuleRemoval(rules, input, async (ref, last) =>
      last ? planRecordRemoval(rules.remote, ref, draft, context) : [],
    );
  },
  async validate({ name, settings }, { instance, signal }) {
    if (!settings.tunnelId) return { errors: [], warnings: [] };
    const remote = await remoteTunnel(instance, name);
    const { ingress } = await readConfiguration(remote, signal);
    const { errors, warnings } = toFindings(lintIngress(ingress, "api"));
    return { errors, warnings: [...warnings, ...(await dnsWarnings(remote, ingress.rules, signal))] };
  },
  async status({ name, settings }, { instance, signal }) {
    if (settings.tunnelId) return healthOf(await remoteTunnel(instance, name), signal);
    const { length } = await listTunnels((await accountOf(instance, name)).api, {}, signal);
    return { state: "unknown", detail: `This entry is an account, not a tunnel. Tunnels in it: ${length}.` };
  },
  reservedEndpoints: async ({ settings }) => metricsEndpoints(parseMetrics(settings.metrics)),
});
