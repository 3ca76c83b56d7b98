import type { Context } from "../../../../changes/context.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { Failure } from "../../../../errors.js";
import {
  newRuleRef,
  planRuleAddition,
  planRuleRemoval,
  planRuleUpdate,
  type RulePlanning,
  selectRule,
} from "../../ingress/plans.js";
import { scopeName } from "../../ingress/routes.js";
import type { Rule } from "../../ingress/rule.js";
import type { RouteInput } from "../../provider.js";
import { inheritedCheck, planAccess, planAccessSweep, planOpening } from "./access/plans.js";
import { orphanedChecks, readApplications } from "./access/protection.js";
import { remoteTunnel } from "./account.js";
import { dnsWarnings } from "./dns-checks.js";
import { planRecord, planRecordRemoval, type RemotePlanning } from "./dns.js";
import { withDnsAccess } from "./zones.js";

// A route with what Cloudflare keeps for it. It opens in this order and closes in the reverse: Access policy, Access
// application, rule, CNAME. So it is never open without its login, and its name never leads to a broader rule.

function withWarnings(plan: Plan, ...more: string[]): Plan {
  return { ...plan, warnings: [...(plan.warnings ?? []), ...more] };
}

async function remotePlanning(planning: RulePlanning): Promise<RemotePlanning> {
  return { ...planning, remote: await remoteTunnel(planning.context.instance, planning.tunnel) };
}

function withCheck(input: RouteInput, access: unknown): RouteInput {
  if (input.originRequest?.access !== undefined) {
    throw new Failure("invalid_input", 'Give "access" or "originRequest.access", not both: "access" sets the other.');
  }
  return { ...input, originRequest: { ...input.originRequest, access } };
}

export async function planRouteAddition(planning: RulePlanning, input: RouteInput): Promise<Plan> {
  const ref = newRuleRef(planning, input);
  const isRepeat = (await planning.draft.read(planning.kind, ref)) !== null;
  const inherited =
    input.access === undefined && input.originRequest?.access === undefined ? inheritedCheck(planning, ref) : undefined;
  const check = input.access ? await planAccess(planning, ref, input.access, isRepeat) : inherited?.access;
  const plan = await planRuleAddition(planning, check ? withCheck(input, check) : input);
  const rules = await remotePlanning(planning);
  const ofDns = await withDnsAccess(rules.remote.account, planRecord(rules, ref));
  const ofAccess = inherited
    ? [`It is behind the Access application of ${scopeName(inherited.from)}, and gets that route's check.`]
    : [];
  return withWarnings(plan, ...ofAccess, ...ofDns);
}

export async function planRouteUpdate(planning: RulePlanning, input: RouteInput): Promise<Plan> {
  const { ref } = selectRule(planning, input);
  const exists = (await planning.draft.read(planning.kind, ref)) !== null;
  if (input.access === undefined || !exists) return planRuleUpdate(planning, input);
  const check = input.access && (await planAccess(planning, ref, input.access, false));
  const plan = await planRuleUpdate(planning, withCheck(input, check));
  return check ? plan : withWarnings(plan, ...(await planOpening(planning, ref)));
}

/** A route can be closed even when the token may not clean up after it, or a local file's account does not answer. */
export async function planRouteRemoval(planning: RulePlanning, input: RouteInput): Promise<Plan> {
  const unlessRefused = (what: string, work: () => Promise<string[]>): Promise<string[]> =>
    work().catch((error: unknown) => {
      if (!(error instanceof Failure) || !(error.details.status === 403 || planning.dialect === "file")) throw error;
      return [`${what} is left as it is. ${error.message} ${error.hint ?? ""}`.trim()];
    });
  const plan = await planRuleRemoval(planning, input, (ref, last) =>
    unlessRefused("DNS", async () => {
      const rules = await remotePlanning(planning);
      return withDnsAccess(rules.remote.account, planRecordRemoval(rules, ref, last));
    }),
  );
  return withWarnings(plan, ...(await unlessRefused("Cloudflare Access", () => planAccessSweep(planning, plan.ref))));
}

/** What is wrong at Cloudflare for these rules: their CNAMEs, and their Access applications. */
export async function accountWarnings(name: string, rules: readonly Rule[], context: Context): Promise<string[]> {
  const remote = await remoteTunnel(context.instance, name);
  const [ofDns, applications] = await Promise.all([
    withDnsAccess(remote.account, dnsWarnings(remote, rules, context.signal), (why) => [`DNS is unchecked. ${why}`]),
    readApplications(name, context),
  ]);
  const fix = 'Give the route "access" with tunnel_route_update, or correct its audTag.';
  return [
    ...ofDns,
    ...(applications ? orphanedChecks(rules, applications) : []).map(
      (rule) => `The Access check of ${scopeName(rule)} names no application of the account, so nobody passes. ${fix}`,
    ),
  ];
}
