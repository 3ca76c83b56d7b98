import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import { stepsOf } from "../../../../changes/step.js";
import { metricsEndpoints, parseMetrics } from "../../ingress/connector.js";
import { lintIngress, toFindings } from "../../ingress/lint.js";
import { matchAsConnector } from "../../ingress/normalization.js";
import { ingressAfter } from "../../ingress/planned.js";
import { INGRESS_ARGUMENTS, type RulePlanning } from "../../ingress/plans.js";
import { routesOf } from "../../ingress/routes.js";
import type { Ingress } from "../../ingress/rule.js";
import { defineProvider } from "../../provider.js";
import { applicationKind, policyKind } from "./access/kinds.js";
import { accessAfter, protectedRoutes, readAccess, withAccess } from "./access/protection.js";
import { ingressWithPlaceholders } from "./access/tags.js";
import { accountOf, cloudflareSettings, remoteTunnel, tunnelsCreatedBy } from "./account.js";
import { readConfiguration, requireRemote } from "./configuration.js";
import { traceName } from "./dns-checks.js";
import { dnsKind } from "./dns-kind.js";
import { dnsUseKind } from "./dns-use-kind.js";
import { CLOUDFLARE_EDGE } from "./edge.js";
import { ingressEntries } from "./file-entries.js";
import { connectorsOf, healthOf, observe } from "./health.js";
import { networkKind } from "./networks.js";
import { remoteOrderKind } from "./order-kind.js";
import { accountWarnings, planRouteAddition, planRouteRemoval, planRouteUpdate } from "./route-plans.js";
import { remoteRuleKind as kind } from "./rule-kind.js";
import { tokenEnd } from "./token-end.js";
import { listTunnels, tunnelKind } from "./tunnel-kind.js";

/** For a write to another system, which must get the rules in time even if Access does not answer. */
const ACCESS_PATIENCE_MS = 3000;

async function ingressOf(name: string, { instance, signal }: Context): Promise<Ingress> {
  return (await readConfiguration(await remoteTunnel(instance, name), signal)).ingress;
}

async function planning(name: string, draft: Draft, context: Context): Promise<RulePlanning> {
  const remote = await remoteTunnel(context.instance, name);
  const configuration = await readConfiguration(remote, context.signal);
  requireRemote(remote, configuration);
  const ingress = await ingressWithPlaceholders(context.instance, configuration.ingress);
  return { tunnel: name, kind, dialect: "api", ingress, draft, context };
}

export const provider = defineProvider({
  ...CLOUDFLARE_EDGE,
  settings: cloudflareSettings,
  discovery: () => import("./discovery.js"),
  kinds: [kind, remoteOrderKind, dnsKind, dnsUseKind, tunnelKind, networkKind, policyKind, applicationKind],
  takes: INGRESS_ARGUMENTS,
  inFile: ingressEntries(kind, remoteOrderKind),
  created: tunnelsCreatedBy,
  routes: async ({ name, settings }, context) =>
    settings.tunnelId ? routesOf(name, kind.name, await ingressOf(name, context)) : [],
  remote: true,
  credentialEnd: ({ name }, context) => tokenEnd(name, context),
  async plannedRoutes({ name, settings }, context, matters) {
    if (!settings.tunnelId) return () => [];
    const stored = await ingressOf(name, context);
    const needed = !matters || routesOf(name, kind.name, stored).some(({ target }) => matters(target));
    const access = needed ? await readAccess(name, context, matters && ACCESS_PATIENCE_MS) : undefined;
    const ingress = await ingressWithPlaceholders(context.instance, stored);
    return (steps) =>
      stepsOf(steps, tunnelKind).every(({ after }) => after)
        ? withAccess(ingressAfter(name, kind, ingress, steps), accessAfter(access, steps))
        : [];
  },
  protect: ({ name }, routes, context) => protectedRoutes(name, routes, context),
  observe: async ({ name, settings }, routes, { instance, signal }) =>
    settings.tunnelId ? observe(await remoteTunnel(instance, name), kind.name, routes, signal) : { routes: [] },
  match: async ({ name }, url, context) =>
    matchAsConnector({ tunnel: name, kind: kind.name, ingress: await ingressOf(name, context) }, url, async () => {
      const [connector] = await connectorsOf(await remoteTunnel(context.instance, name), context.signal);
      return { version: connector?.version };
    }),
  traceName: ({ name, settings }, url, { instance, signal }) =>
    traceName(settings.dns ? remoteTunnel(instance, name) : undefined, url, signal),
  planAdd: async ({ name }, input, draft, context) => planRouteAddition(await planning(name, draft, context), input),
  planUpdate: async ({ name }, input, draft, context) => planRouteUpdate(await planning(name, draft, context), input),
  planRemove: async ({ name }, input, draft, context) => planRouteRemoval(await planning(name, draft, context), input),
  async validate({ name, settings }, context) {
    if (!settings.tunnelId) return { errors: [], warnings: [] };
    const ingress = await ingressOf(name, context);
    const { errors, warnings } = toFindings(lintIngress(ingress, "api"));
    return { errors, warnings: [...warnings, ...(await accountWarnings(name, ingress, context))] };
  },
  async status({ name, settings }, { instance, signal }) {
    if (settings.tunnelId) return healthOf(await remoteTunnel(instance, name), signal);
    const { length } = await listTunnels((await accountOf(instance, name)).api, {}, signal);
    return { state: "unknown", detail: `This entry is an account, not a tunnel. Tunnels in it: ${length}.` };
  },
  reservedEndpoints: async ({ settings }) => metricsEndpoints(parseMetrics(settings.metrics)),
});
