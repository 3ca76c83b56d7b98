import type { Context } from "../../../../changes/context.js";
import type { Draft } from "../../../../changes/plan/draft.js";
import type { Plan } from "../../../../changes/plan/plan.js";
import { Failure } from "../../../../errors.js";
import { cached } from "../../../../formats/maps.js";
import { coversHost } from "../../../../routes/match.js";
import { withItem } from "../../../route-source.js";
import {
  newRuleRef,
  plannedRules,
  type RulePlan,
  planRuleAddition,
  planRuleRemoval,
  planRuleUpdate,
  type RulePlanning,
  selectRule,
} from "../../ingress/plans.js";
import { routesOf } from "../../ingress/routes.js";
import { canonicalHost, type Ingress, type Rule } from "../../ingress/rule.js";
import { sideDoorWarnings } from "../../ingress/side-doors.js";
import type { RouteInput } from "../../provider.js";
import { isOwn } from "./access/api.js";
import { applicationKind } from "./access/kinds.js";
import { inheritedCheck, planAccess, planAccessSweep, planOpening } from "./access/plans.js";
import { withAccess } from "./access/protection.js";
import { type AccessAccount, accessWarnings, readAccessAccount } from "./access/warnings.js";
import { remoteTunnel } from "./account.js";
import { dnsWarnings } from "./dns-checks.js";
import { planRecord, planRecordRemoval, type RemotePlanning } from "./dns.js";
import { withDnsAccess } from "./zones.js";

// A route with what Cloudflare keeps for it. It opens in this order and closes in the reverse: Access policy, Access
// application, rule, CNAME. So it is never open without its login, and its name never leads to a broader rule.

function withWarnings<P extends Plan>(plan: P, ...more: string[]): P {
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

/** Read once for a whole batch: Cloudflare limits the rate of requests. */
const accounts = new WeakMap<Draft, Map<string, Promise<AccessAccount>>>();

/** The account's Access, with the applications that the draft has so far. */
async function plannedAccount({ tunnel, draft, context }: RulePlanning): Promise<AccessAccount> {
  const known = cached(accounts, draft, () => new Map<string, Promise<AccessAccount>>());
  const account = await cached(known, tunnel, () => readAccessAccount(tunnel, context));
  if (!account.view) return account;
  const applications = draft
    .staged(applicationKind)
    .reduce(
      (list, { ref, state }) => withItem(list, (each) => isOwn(each, ref.domain), state),
      [...account.view.applications],
    );
  return { ...account, view: { ...account.view, applications } };
}

/** Where Access keeps out those whom these rules are for, or can be walked around. */
async function warningsOn(
  tunnel: string,
  ingress: Ingress,
  account: AccessAccount | undefined,
  concerns: (rule: Rule) => boolean = () => true,
): Promise<string[]> {
  const routes = routesOf(tunnel, "", ingress);
  return [
    ...(account ? await accessWarnings(ingress.rules, account, concerns) : []),
    ...sideDoorWarnings(account?.view ? withAccess(routes, account.view) : routes),
  ];
}

/** Adds the warnings on Access for the host name of a route that is written. */
export async function withRouteWarnings(
  planning: RulePlanning,
  plan: RulePlan,
  account?: AccessAccount,
): Promise<RulePlan> {
  const { hostname } = plan.ref;
  const rules = plannedRules(planning).filter((rule) => coversHost(canonicalHost(rule.hostname), hostname));
  const isOfHost = (rule: Rule): boolean => canonicalHost(rule.hostname) === hostname;
  return withWarnings(plan, ...(await warningsOn(planning.tunnel, { ...planning.ingress, rules }, account, isOfHost)));
}

export async function planRouteAddition(planning: RulePlanning, input: RouteInput): Promise<Plan> {
  const ref = newRuleRef(planning, input);
  const isRepeat = (await planning.draft.read(planning.kind, ref)) !== null;
  const inherits = input.access === undefined && input.originRequest?.access === undefined;
  const inherited = inherits ? inheritedCheck(planning, ref, (await plannedAccount(planning)).view) : undefined;
  const check = input.access ? await planAccess(planning, ref, input.access, isRepeat) : inherited?.access;
  const plan = await planRuleAddition(planning, check ? withCheck(input, check) : input);
  const rules = await remotePlanning(planning);
  const ofDns = await withDnsAccess(rules.remote.account, planRecord(rules, ref));
  const warned = withWarnings(plan, ...(inherited ? [inherited.warning] : []), ...ofDns);
  return withRouteWarnings(planning, warned, await plannedAccount(planning));
}

export async function planRouteUpdate(planning: RulePlanning, input: RouteInput): Promise<Plan> {
  const { ref } = selectRule(planning, input);
  const exists = (await planning.draft.read(planning.kind, ref)) !== null;
  // Such an update must not wait for Cloudflare when the rules are in a local file.
  if (input.access === undefined || !exists) return withRouteWarnings(planning, await planRuleUpdate(planning, input));
  const check = input.access && (await planAccess(planning, ref, input.access, false));
  const plan = await planRuleUpdate(planning, withCheck(input, check));
  const opened = check ? plan : withWarnings(plan, ...(await planOpening(planning, ref)));
  return withRouteWarnings(planning, opened, await plannedAccount(planning));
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
export async function accountWarnings(name: string, ingress: Ingress, context: Context): Promise<string[]> {
  const remote = await remoteTunnel(context.instance, name);
  const checked = dnsWarnings(remote, ingress.rules, context.signal);
  const [ofDns, account] = await Promise.all([
    withDnsAccess(remote.account, checked, (why) => [`DNS is unchecked. ${why}`]),
    readAccessAccount(name, context),
  ]);
  return [...ofDns, ...(await warningsOn(name, ingress, account))];
}
