import type { Context } from "../../changes/context.js";
import type { Searchable } from "../search-source.js";
import { apiOf } from "./api/api.js";
import { IDENTITIES, policyFamily, ROUTERS } from "./api/model.js";
import { describeReach } from "./services/configs.js";
import { readPolicies, type RoleField, selects } from "./services/policies.js";
import { readServices } from "./services/services.js";

export async function searchable(context: Context, isSought: (value: string) => boolean): Promise<Searchable> {
  const api = await apiOf(context);
  const [identities, services, routers, policies] = await Promise.all([
    api.all(IDENTITIES),
    readServices(api),
    api.all(ROUTERS),
    readPolicies(api, ...policyFamily.options),
  ]);
  const people = identities.map(({ name, roleAttributes, externalId, authenticators, envInfo, tags }) => ({
    object: `Ziti identity "${name}"`,
    fields: {
      name,
      roleAttributes,
      externalId,
      username: authenticators?.updb?.username,
      hostname: envInfo?.hostname,
      tags,
    },
  }));
  const published = services.map(({ name, roleAttributes, intercepts, targets }) => ({
    object: `Ziti service "${name}"`,
    fields: {
      name,
      roleAttributes,
      intercept: intercepts.flatMap(describeReach),
      target: targets.flatMap(describeReach),
    },
    stored: { kind: "ziti.service", ref: { name } },
  }));
  const rolesOf = (field: RoleField, member: { name: string; roleAttributes: string[] }): string[] =>
    policies
      .filter((policy) => selects(policy, field, member))
      .flatMap((policy) => policy[field] ?? [])
      .filter((role) => role === `@${member.name}` || member.roleAttributes.includes(role.slice(1)));
  const aliases = [
    ...people.flatMap(({ object, fields }) =>
      [fields.name, fields.externalId, fields.username].some((each) => each && isSought(each))
        ? rolesOf("identityRoles", fields).map((name) => ({ name, via: `${name} covers ${object}` }))
        : [],
    ),
    ...published.flatMap(({ object, fields }) =>
      isSought(fields.name)
        ? rolesOf("serviceRoles", fields).map((name) => ({ name, via: `${name} covers ${object}` }))
        : [],
    ),
  ];
  const objects = [
    ...people,
    ...published,
    ...routers.map(({ name, roleAttributes, hostname }) => ({
      object: `Ziti router "${name}"`,
      fields: { name, roleAttributes, hostname },
    })),
    ...policies.map(({ type, semantic: _semantic, ...fields }) => ({
      object: `Ziti ${type} policy "${fields.name}"`,
      fields,
    })),
  ];
  return { objects, aliases };
}
