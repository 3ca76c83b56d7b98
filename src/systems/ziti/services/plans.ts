import type { Context } from "../../../changes/context.js";
import { checkHostName } from "../../../changes/guard/guard.js";
import { checkTarget } from "../../../changes/guard/targets.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { type Endpoint, joinHostPort } from "../../../formats/address.js";
import { sameData } from "../../../formats/data.js";
import { type Api, apiOf } from "../api/api.js";
import { CONFIGS, SERVICES } from "../api/model.js";
import { findInDraft } from "../api/named-kind.js";
import { HOST_TYPE, hostData, INTERCEPT_TYPE, interceptsOf, type Reach, targetsOf } from "./configs.js";
import { configKind, type ConfigState, serviceKind } from "./kinds.js";
import { asSet, familyOf, readPolicies, selects } from "./policies.js";
import { POLICY_KINDS } from "./policy-kinds.js";
import { dropFromPolicies, type PolicyInput, setPolicy } from "./policy-plans.js";

export interface Publication {
  name: string;
  intercept: Endpoint;
  target: Endpoint;
  protocol?: "tcp" | "udp";
  dial?: string[];
  bind?: string[];
  routers?: string[];
  roleAttributes?: string[];
}

type NamedConfig = ConfigState & { name: string };

async function otherUsers(api: Api, draft: Draft, config: string, service: string): Promise<string[]> {
  const id = (await api.byName(CONFIGS, config))?.id;
  const stored = id ? await api.related(CONFIGS, id, SERVICES) : [];
  const users: string[] = [];
  for (const { name } of [...stored, ...draft.staged(serviceKind).map(({ ref }) => ref)]) {
    if (name !== service && (await draft.read(serviceKind, { name }))?.configs.includes(config)) users.push(name);
  }
  return asSet(users);
}

/** Sets the service's own config of a type, and returns its name. A config that serves others is never edited. */
async function setConfig(
  api: Api,
  draft: Draft,
  { service, attached }: { service: string; attached: readonly NamedConfig[] },
  type: string,
  dataFrom: (earlier: Record<string, unknown>) => Record<string, unknown>,
): Promise<string> {
  const own = attached.find((config) => config.type === type);
  const name = own?.name ?? `${service}.${type}`;
  const existing = await draft.read(configKind, { name });
  const data = dataFrom(own?.data ?? {});
  if (existing && (existing.type !== type || !sameData(existing.data, data))) {
    if (!own) throw new Failure("conflict", `Another config is named "${name}".`, "Give the service another name.");
    const [user] = await otherUsers(api, draft, name, service);
    if (user) throw new Failure("conflict", `The config "${name}" also serves "${user}", which would change too.`);
  }
  await draft.set(configKind, { name }, { ...existing, type, data });
  return name;
}

async function setOwnPolicy(api: Api, draft: Draft, service: string, policy: PolicyInput): Promise<void> {
  const serviceRoles = [`@${service}`];
  const existing = await draft.read(POLICY_KINDS[familyOf(policy.type)], { name: policy.name });
  if (existing?.serviceRoles?.some((role) => !serviceRoles.includes(role))) {
    const hint = "Change it with ziti_policy_set, or give the service another name.";
    throw new Failure("conflict", `The policy "${policy.name}" exists, and covers other services.`, hint);
  }
  await setPolicy(api, draft, { ...policy, serviceRoles });
}

async function checkAddresses(context: Context, attached: readonly NamedConfig[], input: Publication): Promise<void> {
  const { target, intercept } = input;
  const isKnown = targetsOf(attached).some(
    ({ addresses, ports }) =>
      sameData(addresses, [target.host]) && sameData(ports, [{ low: target.port, high: target.port }]),
  );
  if (!isKnown) await checkTarget(context, target);
  if (!interceptsOf(attached).some(({ addresses }) => addresses.includes(intercept.host))) {
    checkHostName(context.instance, intercept.host);
  }
  const foreign = attached.find((config) => config.type !== HOST_TYPE && targetsOf([config]).length > 0);
  if (foreign) {
    const hint = "Remove the service and publish it again, or edit that config with the ziti command.";
    throw new Failure(
      "conflict",
      `"${input.name}" is hosted through "${foreign.name}", a ${foreign.type} config.`,
      hint,
    );
  }
}

/** Configs, service and policies, in the order in which they refer to one another. */
export async function planPublication(context: Context, draft: Draft, input: Publication): Promise<Plan> {
  const { name, intercept, target } = input;
  const api = await apiOf(context);
  const existing = await draft.read(serviceKind, { name });
  const attached: NamedConfig[] = [];
  for (const config of existing?.configs ?? []) {
    const state = await draft.read(configKind, { name: config });
    if (state) attached.push({ ...state, name: config });
  }
  await checkAddresses(context, attached, input);

  // Without "protocol", each config keeps those that it has.
  const protocolsOf = (...reaches: Reach[]): string[] =>
    input.protocol ? [input.protocol] : (reaches.find(({ protocols }) => protocols.length > 0)?.protocols ?? ["tcp"]);
  const [intercepts, targets] = [interceptsOf(attached), targetsOf(attached)];
  const owner = { service: name, attached };
  const configs = asSet([
    ...(existing?.configs ?? []),
    await setConfig(api, draft, owner, INTERCEPT_TYPE, (earlier) => ({
      ...earlier,
      protocols: protocolsOf(...intercepts, ...targets),
      addresses: [intercept.host],
      portRanges: [{ low: intercept.port, high: intercept.port }],
    })),
    await setConfig(api, draft, owner, HOST_TYPE, (earlier) =>
      hostData(earlier, { protocols: protocolsOf(...targets, ...intercepts), address: target.host, port: target.port }),
    ),
  ]);
  const roleAttributes = asSet(input.roleAttributes ?? existing?.roleAttributes ?? []);
  await draft.set(serviceKind, { name }, { encryptionRequired: true, ...existing, roleAttributes, configs });

  const policies = await readPolicies(api, "service", "service-edge-router");
  const covered = new Set(
    policies.filter((policy) => selects(policy, "serviceRoles", { name, roleAttributes })).map(({ type }) => type),
  );
  const warnings: Plan["warnings"] = [];
  for (const type of ["dial", "bind"] as const) {
    const identityRoles = input[type];
    if (identityRoles) await setOwnPolicy(api, draft, name, { name: `${name}-${type}`, type, identityRoles });
    else if (!covered.has(type))
      warnings.push({ code: "no_policy", text: `No policy lets anyone ${type} "${name}" yet; give "${type}".` });
  }
  // Without a router in common no dial works, however it is allowed.
  const edgeRouterRoles = input.routers ?? (covered.has("service-edge-router") ? undefined : ["#all"]);
  if (edgeRouterRoles) {
    await setOwnPolicy(api, draft, name, { name: `${name}-routers`, type: "service-edge-router", edgeRouterRoles });
  }
  const [from, to] = [intercept, target].map(({ host, port }) => joinHostPort(host, port));
  return {
    summary: `Publish the Ziti service "${name}": clients dial ${from}, and its hosts forward to ${to}`,
    warnings,
  };
}

/** Also removes the policies and configs that serve this service alone. */
export async function planServiceRemoval(context: Context, draft: Draft, service: string): Promise<Plan> {
  const api = await apiOf(context);
  const found = await findInDraft(api, draft, serviceKind, service);
  if (!found) return { summary: `There is no Ziti service "${service}" to remove` };
  const { name, state } = found;
  await dropFromPolicies(api, draft, "serviceRoles", name, { dropEmptied: true });
  await draft.set(serviceKind, { name }, null);
  for (const config of state.configs) {
    if ((await otherUsers(api, draft, config, name)).length === 0) await draft.set(configKind, { name: config }, null);
  }
  return { summary: `Remove the Ziti service "${name}"` };
}
