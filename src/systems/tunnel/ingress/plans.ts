import type { Context } from "../../../changes/context.js";
import { checkFeature, checkHostName } from "../../../changes/guard/guard.js";
import { checkSocketTarget, checkTarget, isTargetAllowed } from "../../../changes/guard/targets.js";
import type { Kind } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { whatChanged } from "../../../changes/plan/what-changed.js";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import type { RouteArgument, RouteInput } from "../provider.js";
import { requireArgument } from "../route-input.js";
import { pathAdvice } from "./lint.js";
import { type Dialect, patchOriginRequest } from "./origin-request.js";
import { parsePattern, patternForPrefix } from "./path-pattern.js";
import { hostSentBy, scopeName } from "./routes.js";
import { refsOf, type RuleRef, rulesAfter, type RuleState, viewOfRule } from "./rule-edits.js";
import { canonicalHost, type Ingress, isCatchAll, type Mapping, parseHostname, type Rule, ruleOf } from "./rule.js";
import { endpointOf, parseService, readService } from "./service.js";

export const INGRESS_ARGUMENTS: readonly RouteArgument[] = [
  "hostname",
  "service",
  "path",
  "pathRegex",
  "originRequest",
  "access",
];

/** A tunnel's rules, open for planning. */
export interface RulePlanning {
  tunnel: string;
  kind: Kind<RuleRef, RuleState>;
  dialect: Dialect;
  ingress: Ingress;
  draft: Draft;
  context: Context;
}

export interface RulePlan extends Plan {
  ref: RuleRef;
}

const GATED_OPTIONS: Record<string, [feature: string, why: string]> = {
  bastionMode: ["bastion", "lets callers reach any host that the connector can"],
  proxyType: ["socks-proxy", "turns the route into a SOCKS proxy"],
  ipRules: ["socks-proxy", "sets which hosts a SOCKS proxy reaches"],
  proxyAddress: ["proxy-listener", "sets where the connector's proxy listens"],
  proxyPort: ["proxy-listener", "sets where the connector's proxy listens"],
  caPool: ["ca-pool", "names a file on the connector's machine"],
};

/** Holds to the guard whatever is new in a rule. */
export async function checkRule(
  { context, ingress: { defaults } }: Pick<RulePlanning, "context" | "ingress">,
  now: Rule,
  was?: Rule,
): Promise<void> {
  const { instance } = context;
  for (const [key, [feature, why]] of Object.entries(GATED_OPTIONS)) {
    const value = now.originRequest[key] ?? defaults[key];
    const inherited = now.originRequest[key] === undefined && key !== "bastionMode";
    if (value && !inherited && !(was && sameData(value, was.originRequest[key] ?? defaults[key]))) {
      checkFeature(instance, `tunnel.${feature}`, `originRequest.${key} ${why}.`);
    }
  }
  const moved = now.service !== was?.service;
  const service = moved ? parseService(now.service) : readService(now.service);
  if (!was || (moved && now.hostname === "" && service.type !== "status")) checkHostName(instance, now.hostname || "*");
  if (moved && service.type === "socket") checkSocketTarget(instance, service.path);
  if (moved && (service.type === "bastion" || service.type === "socks-proxy")) {
    checkFeature(instance, `tunnel.${service.type}`, `With ${service.type}, callers choose the hosts that they reach.`);
  }
  const endpoint = endpointOf(service);
  const sendsHost = hostSentBy(now, defaults);
  // The gateway's port is open to some Host headers only, so a new header is checked like a new target.
  const rehosted = endpoint && was && sendsHost !== hostSentBy(was, defaults) && isTargetAllowed(instance, endpoint);
  if (endpoint && (moved || rehosted)) await checkTarget(context, endpoint, sendsHost);
}

function withOptions(entry: Mapping, patch: Mapping | undefined, dialect: Dialect): Mapping {
  if (!patch) return entry;
  const { originRequest: _earlier, ...rest } = entry;
  const originRequest = patchOriginRequest(ruleOf(entry).originRequest, patch, dialect);
  return Object.keys(originRequest).length > 0 ? { ...entry, originRequest } : rest;
}

/** The rules as the draft leaves them so far. */
export function plannedRules({ tunnel, kind, ingress, draft }: RulePlanning): readonly Rule[] {
  return draft
    .staged(kind)
    .filter(({ ref }) => ref.tunnel === tunnel)
    .reduce<readonly Rule[]>(
      (list, { ref, state }) => rulesAfter(list, { ref, before: null, after: state }),
      ingress.rules,
    );
}

export function newRuleRef({ tunnel }: RulePlanning, input: RouteInput): RuleRef {
  return { tunnel, hostname: parseHostname(requireArgument(input, "hostname")), path: parsePattern(input) };
}

/** The rule that the arguments name. `path` also finds a rule that has that very text as its expression. */
export function selectRule(
  planning: RulePlanning,
  input: RouteInput,
): { ref: RuleRef; copies: RuleRef[]; others: string } {
  const hostname = canonicalHost(requireArgument(input, "hostname").trim());
  const refs = refsOf(planning.tunnel, plannedRules(planning)).filter((ref) => ref.hostname === hostname);
  const { path = "", pathRegex } = input;
  if (path && pathRegex) throw new Failure("invalid_input", 'Give "path" or "pathRegex", not both.');
  const spellings = pathRegex === undefined ? [patternForPrefix(path) ?? path, path] : [pathRegex];
  const pattern = spellings.find((spelling) => refs.some((ref) => ref.path === spelling)) ?? spellings[0] ?? "";
  const others = refs.filter((ref) => ref.path !== pattern).map(scopeName);
  return {
    ref: { tunnel: planning.tunnel, hostname, path: pattern },
    copies: refs.filter((ref) => ref.path === pattern),
    others: others.slice(0, 20).join(", "),
  };
}

export async function planRuleAddition(planning: RulePlanning, input: RouteInput): Promise<RulePlan> {
  const { tunnel, kind, dialect, draft } = planning;
  const service = requireArgument(input, "service");
  const ref = newRuleRef(planning, input);
  const scope = { ...(ref.hostname ? { hostname: ref.hostname } : {}), ...(ref.path ? { path: ref.path } : {}) };
  const entry = withOptions({ ...scope, service }, input.originRequest, dialect);
  const existing = await draft.read(kind, ref);
  const [was, now] = [existing && ruleOf(existing.entry), ruleOf(entry)];
  if (was && !(was.service === service && sameData(was.originRequest, now.originRequest))) {
    const message = `${scopeName(ref)} already leads to ${was.service}${was.service === service ? ", with other options" : ""}.`;
    throw new Failure("conflict", message, "Change it with tunnel_route_update.");
  }
  if (!was) await checkRule(planning, now);
  await draft.set(kind, ref, existing ?? { entry });
  const advice = pathAdvice(ref.path);
  return {
    ref,
    summary: `Route ${scopeName(ref)} to ${service} through ${tunnel}`,
    warnings: advice ? [`"pathRegex" ${advice}`] : [],
  };
}

export async function planRuleUpdate(planning: RulePlanning, input: RouteInput): Promise<RulePlan> {
  const { tunnel, kind, dialect, draft } = planning;
  const { ref, others } = selectRule(planning, input);
  const existing = await draft.read(kind, ref);
  if (!existing) {
    const hint = others
      ? `That host has: ${others}.`
      : "tunnel_route_list shows the routes; tunnel_route_add makes one.";
    throw new Failure("not_found", `The tunnel ${tunnel} has no route ${scopeName(ref)}.`, hint);
  }
  if (input.service === undefined && input.originRequest === undefined) {
    throw new Failure(
      "invalid_input",
      'Give "service", "access" or "originRequest"; the host name and path only pick the route.',
    );
  }
  const served = input.service === undefined ? existing.entry : { ...existing.entry, service: input.service };
  const after = { entry: withOptions(served, input.originRequest, dialect) };
  if (!sameData(viewOfRule(after), viewOfRule(existing))) {
    await checkRule(planning, ruleOf(after.entry), ruleOf(existing.entry));
  }
  await draft.set(kind, ref, after);
  return { ref, summary: `Change the route ${scopeName(ref)} of ${tunnel}${whatChanged(kind, existing, after)}` };
}

/** A catch-all can go only when other rules follow it, which cloudflared refuses. */
async function planCatchAllRemoval(planning: RulePlanning, ref: RuleRef, copies: RuleRef[]): Promise<RulePlan> {
  const last = planning.ingress.rules.at(-1);
  const misplaced = last && isCatchAll(last) ? copies.filter(({ copy }) => copy) : copies;
  if (misplaced.length === 0) {
    const hint = "To stop it forwarding, update its service to http_status:404.";
    throw new Failure("invalid_input", "The catch-all cannot be removed: cloudflared needs it.", hint);
  }
  for (const copy of misplaced) await planning.draft.set(planning.kind, copy, null);
  const next = 'No catch-all is left. Add one at the end: hostname "*", service "http_status:404".';
  return {
    ref,
    summary: `Remove the catch-all that is not the last rule of ${planning.tunnel}`,
    warnings: misplaced.length === copies.length ? [next] : [],
  };
}

/** `first` stages what must go before the rule does, and is told whether that is the host's last one. */
export async function planRuleRemoval(
  planning: RulePlanning,
  input: RouteInput,
  first?: (ref: RuleRef, last: boolean) => Promise<string[]>,
): Promise<RulePlan> {
  const { ref, copies, others } = selectRule(planning, input);
  if (isCatchAll(ref)) return planCatchAllRemoval(planning, ref, copies);
  const warnings = (await first?.(ref, others === "")) ?? [];
  for (const copy of copies.toReversed()) await planning.draft.set(planning.kind, copy, null);
  if (others) {
    planning.draft.warningsAtEnd.push(() => {
      const staying = selectRule(planning, input).others;
      return staying ? [`These routes of the host stay: ${staying}.`] : [];
    });
  }
  return { ref, summary: `Remove the route ${scopeName(ref)} from ${planning.tunnel}`, warnings };
}
