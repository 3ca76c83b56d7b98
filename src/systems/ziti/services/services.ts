import type { Api } from "../api/api.js";
import { type Config, CONFIG_TYPES, CONFIGS, SERVICES, TERMINATORS } from "../api/model.js";
import { interceptsOf, type Reach, targetsOf, type TypedConfig } from "./configs.js";
import { type Policy, readPolicies, selects } from "./policies.js";

export interface PublishedService {
  id: string;
  name: string;
  roleAttributes: string[];
  intercepts: Reach[];
  targets: Reach[];
  /** The policies that cover it. */
  dial: Policy[];
  bind: Policy[];
  terminators: number;
}

/** A reference to another entity need not carry its name. */
export async function typed(api: Api, { configType, configTypeId, data }: Config): Promise<TypedConfig> {
  return { type: configType?.name ?? (await api.byId(CONFIG_TYPES, configTypeId))?.name ?? configTypeId, data };
}

export interface ServiceParts {
  /** `configs` are ids. */
  services: { id: string; name: string; roleAttributes: string[]; configs: string[] }[];
  configs: (TypedConfig & { id: string; name: string })[];
  policies: Policy[];
  /** How many terminators each service has, by its id. */
  hosted: Map<string, number>;
}

export async function readServiceParts(api: Api): Promise<ServiceParts> {
  const [services, stored, policies, terminators] = await Promise.all([
    api.all(SERVICES),
    api.all(CONFIGS),
    readPolicies(api, "service"),
    api.all(TERMINATORS),
  ]);
  const configs: ServiceParts["configs"] = [];
  for (const config of stored) configs.push({ id: config.id, name: config.name, ...(await typed(api, config)) });
  const hosted = new Map<string, number>();
  for (const { serviceId } of terminators) hosted.set(serviceId, (hosted.get(serviceId) ?? 0) + 1);
  return { services, configs, policies, hosted };
}

/** Every service with its addresses, its policies and whether anything hosts it. */
export async function readServices(api: Api): Promise<PublishedService[]> {
  return joinServices(await readServiceParts(api));
}

export function joinServices({ services, configs, policies, hosted }: ServiceParts): PublishedService[] {
  const configById = new Map(configs.map((config) => [config.id, config]));
  return services.map((service) => {
    const { id, name, roleAttributes } = service;
    const own = service.configs.flatMap((configId) => configById.get(configId) ?? []);
    const covering = policies.filter((policy) => selects(policy, "serviceRoles", service));
    return {
      id,
      name,
      roleAttributes,
      intercepts: interceptsOf(own),
      targets: targetsOf(own),
      dial: covering.filter(({ type }) => type === "dial"),
      bind: covering.filter(({ type }) => type === "bind"),
      terminators: hosted.get(id) ?? 0,
    };
  });
}
