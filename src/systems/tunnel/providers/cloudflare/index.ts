import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/draft.js";
import { stepsOf } from "../../../route-source.js";
import { metricsEndpoints, parseMetrics } from "../../ingress/connector.js";
import { lintIngress, toFindings } from "../../ingress/lint.js";
import { ingressAfter } from "../../ingress/planned.js";
import { INGRESS_ARGUMENTS, planRuleAddition, planRuleRemoval, planRuleUpdate } from "../../ingress/plans.js";
import { matchIn, routesOf } from "../../ingress/routes.js";
import type { Ingress } from "../../ingress/rule.js";
import { defineProvider } from "../../provider.js";
import { accountOf, cloudflareSettings, remoteTunnel, tunnelsCreatedBy } from "./account.js";
import { readConfiguration, requireRemote } from "./configuration.js";
import { dnsWarnings, traceName } from "./dns-checks.js";
import { dnsKind } from "./dns-kind.js";
import { dnsUseKind } from "./dns-use-kind.js";
import { planRecord, planRecordRemoval, type RemotePlanning } from "./dns.js";
import { healthOf, observe } from "./health.js";
import { networkKind } from "./networks.js";
import { remoteRuleKind as kind } from "./rule-kind.js";
import { listTunnels, tunnelKind } from "./tunnel-kind.js";
import { withDnsAccess } from "./zones.js";

async function ingressOf(name: string, { instance, signal }: Context): Promise<Ingress> {
  return (await readConfiguration(await remoteTunnel(instance, name), signal)).ingress;
}

async function planning(name: string, draft: Draft, context: Context): Promise<RemotePlanning> {
  const remote = await remoteTunnel(context.instance, name);
  const configuration = await readConfiguration(remote, context.signal);
  requireRemote(remote, configuration);
  return { tunnel: name, kind, dialect: "api", ingress: configuration.ingress, draft, context, remote };
}

export const provider = defineProvider({
  settings: cloudflareSettings,
  kinds: [kind, dnsKind, dnsUseKind, tunnelKind, networkKind],
  takes: INGRESS_ARGUMENTS,
  created: tunnelsCreatedBy,
  routes: async ({ name, settings }, context) =>
    settings.tunnelId ? routesOf(name, kind.name, await ingressOf(name, context)) : [],
  remote: true,
  async plannedRoutes({ name, settings }, context) {
    const ingress = settings.tunnelId ? await ingressOf(name, context) : undefined;
    return (steps) =>
      ingress && stepsOf(steps, tunnelKind).every(({ after }) => after) ? ingressAfter(name, kind, ingress, steps) : [];
  },
  observe: async ({ name, settings }, routes, { instance, signal }) =>
    settings.tunnelId ? observe(await remoteTunnel(instance, name), kind.name, routes, signal) : { routes: [] },
  match: async ({ name }, url, context) => matchIn(name, kind.name, await ingressOf(name, context), url),
  traceName: async ({ name }, url, { instance, signal }) => traceName(await remoteTunnel(instance, name), url, signal),
  // The record comes after its rule and goes before it, so that the name never leads to a broader rule meanwhile.
  async planAdd({ name }, input, draft, context) {
    const rules = await planning(name, draft, context);
    const plan = await planRuleAddition(rules, input);
    const ofDns = await withDnsAccess(rules.remote.account, planRecord(rules, plan.ref));
    return { ...plan, warnings: [...(plan.warnings ?? []), ...ofDns] };
  },
  planUpdate: async ({ name }, input, draft, context) => planRuleUpdate(await planning(name, draft, context), input),
  async planRemove({ name }, input, draft, context) {
    const rules = await planning(name, draft, context);
    // A token that may not read DNS can still close a route.
    return planRuleRemoval(rules, input, (ref, last) =>
      withDnsAccess(rules.remote.account, planRecordRemoval(rules, ref, last), (why) => [
        `DNS is left as it is. ${why}`,
      ]),
    );
  },
  async validate({ name, settings }, { instance, signal }) {
    if (!settings.tunnelId) return { errors: [], warnings: [] };
    const remote = await remoteTunnel(instance, name);
    const { ingress } = await readConfiguration(remote, signal);
    const { errors, warnings } = toFindings(lintIngress(ingress, "api"));
    const ofDns = await withDnsAccess(remote.account, dnsWarnings(remote, ingress.rules, signal), (why) => [
      `DNS is unchecked. ${why}`,
    ]);
    return { errors, warnings: [...warnings, ...ofDns] };
  },
  async status({ name, settings }, { instance, signal }) {
    if (settings.tunnelId) return healthOf(await remoteTunnel(instance, name), signal);
    const { length } = await listTunnels((await accountOf(instance, name)).api, {}, signal);
    return { state: "unknown", detail: `This entry is an account, not a tunnel. Tunnels in it: ${length}.` };
  },
  reservedEndpoints: async ({ settings }) => metricsEndpoints(parseMetrics(settings.metrics)),
});
