import { z } from "zod";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { sameData } from "../../../formats/data.js";
import { sensitivePort } from "../../../routes/sensitive.js";
import { type Api, pathOf } from "../api/api.js";
import { CONFIG_TYPES, CONFIGS, mapping, restorableFields, type Service, SERVICES } from "../api/model.js";
import { defineNamedKind, type NameRef } from "../api/named-kind.js";
import { checkConfig } from "./config-guard.js";
import { describeDifference, interceptsOf, targetsOf } from "./configs.js";
import { abridged, asSet, policyExitWarning, readPolicies, selects, without } from "./policies.js";
import { typed } from "./services.js";

const configState = z.object({ type: z.string(), data: mapping, tags: mapping.optional(), rest: mapping.optional() });
export type ConfigState = z.output<typeof configState>;

function assessConfig({ before, after }: Transition<NameRef, ConfigState>): Assessment {
  if (!after) return {};
  const onlyIn = (read: typeof targetsOf, one: ConfigState | null, other: ConfigState | null): string[] =>
    abridged(describeDifference(read(one ? [one] : []), read(other ? [other] : [])), 20);
  const targets = onlyIn(targetsOf, after, before);
  const [lostIntercepts, lostTargets] = [onlyIn(interceptsOf, before, after), onlyIn(targetsOf, before, after)];
  const losses = [
    ...(lostIntercepts.length > 0 ? [`Clients can no longer dial ${lostIntercepts.join(", ")}.`] : []),
    ...(lostTargets.length > 0 ? [`The service no longer forwards to ${lostTargets.join(", ")}.`] : []),
  ];
  const ports = targets.length > 0 ? targetsOf([after]).flatMap((target) => target.ports) : [];
  return {
    risks: [
      ...targets.map((target) =>
        risk("opens_private", `The identities that host the service will forward overlay traffic to ${target}.`),
      ),
      ...onlyIn(interceptsOf, after, before).map((address) =>
        risk("redirects", `The service's clients will send their traffic for ${address} into the overlay.`),
      ),
      ...losses.map((text) => risk("outage", text)),
    ],
    // A result has no risks, and a caller that confirmed at once must still learn what was lost.
    warnings: [
      ...losses,
      ...ports.flatMap(({ low, high }) => {
        const usual = low === high && sensitivePort(low)?.what;
        return usual ? [`Port ${low} is usually ${usual}.`] : [];
      }),
    ],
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
    rest: restorableFields(config),
  }),
  async create(name, { type, data, tags, rest }, { api }) {
    await api.create(CONFIGS.path, {
      ...rest,
      name,
      configTypeId: (await api.require(CONFIG_TYPES, type)).id,
      data,
      tags,
    });
  },
  update: (config, { tags }, { data }, { api }) =>
    api.update("PUT", CONFIGS, config, { name: config.name, data, tags }),
  assess: assessConfig,
  mayCut: async ({ ref }, { name }, api) => {
    const [service, config] = [await api.byName(SERVICES, name), await api.byName(CONFIGS, ref.name)];
    return config !== undefined && Boolean(service?.configs.includes(config.id));
  },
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
    rest: {
      ...restorableFields(service),
      terminatorStrategy,
      maxIdleTimeMillis: maxIdleTimeMillis ?? undefined,
      tags: tags ?? undefined,
    },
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
        ? [risk("widens_access", `Existing policies will now apply to "${name}": ${abridged(gained, 10).join("; ")}.`)]
        : []),
      ...(attached.length > 0
        ? [risk("redirects", `It changes the addresses of "${name}" by attaching ${attached.join(", ")}.`)]
        : []),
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
  update: async (service, _before, after, { api }) => api.update("PATCH", SERVICES, service, await bodyOf(api, after)),
  assess: assessService,
  mayCut: ({ ref, before, after }, { name }) =>
    ref.name === name &&
    (!after ||
      !sameData(before.configs, after.configs) ||
      without(before.roleAttributes, after.roleAttributes).length > 0),
});
