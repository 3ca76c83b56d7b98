import { z } from "zod";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { sensitiveService } from "../../sensitive-ports.js";
import { type Api, pathOf } from "../api/api.js";
import { CONFIG_TYPES, CONFIGS, mapping, type Service, SERVICES } from "../api/model.js";
import { defineNamedKind, type NameRef } from "../api/named-kind.js";
import { checkConfig } from "./config-guard.js";
import { describeReach, interceptsOf, targetsOf } from "./configs.js";
import { abridged, asSet, policyExitWarning, readPolicies, selects, without } from "./policies.js";
import { typed } from "./services.js";

const configState = z.object({ type: z.string(), data: mapping, tags: mapping.optional() });
export type ConfigState = z.output<typeof configState>;

function assessConfig({ before, after }: Transition<NameRef, ConfigState>): Assessment {
  if (!after) return {};
  const added = (reach: typeof targetsOf): string[] =>
    without(reach([after]).flatMap(describeReach), reach(before ? [before] : []).flatMap(describeReach));
  const targets = added(targetsOf);
  const ports = targets.length > 0 ? targetsOf([after]).flatMap((target) => target.ports) : [];
  return {
    risks: [
      ...targets.map((target) => `The identities that host the service will forward overlay traffic to ${target}.`),
      ...added(interceptsOf).map(
        (address) => `The service's clients will send their traffic for ${address} into the overlay.`,
      ),
    ],
    warnings: ports.flatMap(({ low, high }) => {
      const usual = low === high && sensitiveService(low);
      return usual ? [`Port ${low} is usually ${usual}.`] : [];
    }),
  };
}

export const configKind = defineNamedKind({
  name: "ziti.config",
  collection: CONFIGS,
  state: configState,
  view: ({ type, data }) => ({ type, data }),
  stateOf: async (config, api): Promise<ConfigState> => ({
    ...(await typed(api, config)),
    tags: config.tags ?? undefined,
  }),
  async create(name, { type, data, tags }, { api }) {
    await api.create(CONFIGS.path, { name, configTypeId: (await api.require(CONFIG_TYPES, type)).id, data, tags });
  },
  update: ({ id, name }, { tags }, { data }, { api }) =>
    api.write("PUT", pathOf(CONFIGS, id), { json: { name, data, tags } }),
  assess: assessConfig,
  guard: ({ before, after }, context) => checkConfig(context, after, before ? [before] : []),
});

const serviceState = z.object({
  roleAttributes: z.array(z.string()),
  /** Names. */
  configs: z.array(z.string()),
  encryptionRequired: z.boolean(),
  /** Its other fields, as the API takes them. */
  rest: mapping.optional(),
});
export type ServiceState = z.output<typeof serviceState>;

async function stateOf(service: Service, api: Api): Promise<ServiceState> {
  const { encryptionRequired, terminatorStrategy, maxIdleTimeMillis, tags } = service;
  const configs = await Promise.all(service.configs.map((id) => api.get(CONFIGS.schema, pathOf(CONFIGS, id))));
  return {
    roleAttributes: asSet(service.roleAttributes),
    configs: asSet(configs.map(({ name }) => name)),
    encryptionRequired,
    rest: { terminatorStrategy, maxIdleTimeMillis: maxIdleTimeMillis ?? undefined, tags: tags ?? undefined },
  };
}

async function bodyOf(api: Api, { roleAttributes, configs, encryptionRequired }: ServiceState): Promise<object> {
  const entities = await Promise.all(configs.map((name) => api.require(CONFIGS, name)));
  return { roleAttributes, encryptionRequired, configs: entities.map(({ id }) => id) };
}

async function assessService(
  { ref: { name }, before, after }: Transition<NameRef, ServiceState>,
  api: Api,
): Promise<Assessment> {
  const policies = await readPolicies(api, "service");
  if (!after) return { warnings: policyExitWarning(policies, "serviceRoles", name) };
  const granting = (state: ServiceState | null): string[] =>
    policies
      .filter((policy) => state && selects(policy, "serviceRoles", { name, ...state }))
      .map((policy) => `${policy.name} (${policy.identityRoles?.join(", ")} may ${policy.type})`);
  const [gained, lost] = [without(granting(after), granting(before)), without(granting(before), granting(after))];
  const attached = before ? without(after.configs, before.configs) : [];
  return {
    risks: [
      ...(gained.length > 0
        ? [`Existing policies will now apply to "${name}": ${abridged(gained, 10).join("; ")}.`]
        : []),
      ...(attached.length > 0 ? [`It changes the addresses of "${name}" by attaching ${attached.join(", ")}.`] : []),
    ],
    warnings: lost.length > 0 ? [`These policies no longer cover "${name}": ${abridged(lost, 10).join("; ")}.`] : [],
  };
}

export const serviceKind = defineNamedKind({
  name: "ziti.service",
  collection: SERVICES,
  state: serviceState,
  view: ({ rest: _rest, ...shown }) => shown,
  stateOf,
  async create(name, state, { api }) {
    await api.create(SERVICES.path, { ...state.rest, name, ...(await bodyOf(api, state)) });
    return { warnings: [`Traffic flows once a hosting identity has bound "${name}"; check with ziti_access_explain.`] };
  },
  update: async ({ id }, _before, after, { api }) =>
    api.write("PATCH", pathOf(SERVICES, id), { json: await bodyOf(api, after) }),
  assess: assessService,
});
