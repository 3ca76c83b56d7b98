import type { Api } from "./api.js";
import { CONFIGS, SERVICES, TERMINATORS } from "./model.js";
import { type Policy, readPolicies, selects } from "./policies.js";
import { interceptsOf, type Reach, targetsOf } from "./service-configs.js";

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

/** Every service with its addresses, its policies and whether anything hosts it. */
export async function readServices(api: Api): Promise<PublishedService[]> {
  const [services, configs, policies, terminators] = await Promise.all([
    api.all(SERVICES),
    api.all(CONFIGS),
    readPolicies(api, "service"),
    api.all(TERMINATORS),
  ]);
  const configById = new Map(configs.map(({ id, configType, data }) => [id, { type: configType.name, data }]));
  const hosted = new Map<string, number>();
  for (const { serviceId } of terminators) hosted.set(serviceId, (hosted.get(serviceId) ?? 0) + 1);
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
