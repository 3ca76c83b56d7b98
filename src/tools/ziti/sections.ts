import { z } from "zod";
import { Failure } from "../../errors.js";
import { joinHostPort } from "../../formats/address.js";
import { sameData } from "../../formats/data.js";
import { compact, type Entry, type Planning, type Section, textOf } from "../../systems/section-source.js";
import { apiOf } from "../../systems/ziti/api/api.js";
import { IDENTITIES, policyFamily } from "../../systems/ziti/api/model.js";
import { identityKind } from "../../systems/ziti/identities/kind.js";
import { identityNameKind } from "../../systems/ziti/identities/name-kind.js";
import { HOST_TYPE, INTERCEPT_TYPE, interceptsOf, type Reach, targetsOf } from "../../systems/ziti/services/configs.js";
import { configKind, serviceKind } from "../../systems/ziti/services/kinds.js";
import {
  asSet,
  familyOf,
  FIELDS_OF,
  policyType,
  readPolicies,
  type RoleField,
} from "../../systems/ziti/services/policies.js";
import { POLICY_KINDS } from "../../systems/ziti/services/policy-kinds.js";
import { readServiceParts } from "../../systems/ziti/services/services.js";
import { createIdentity } from "./identities.js";
import { setPolicy } from "./policies.js";
import { publishService } from "./services.js";

// Policies are narrowed before anything new appears that they would cover, and added once what they name exists.

const CONTROLS = { dryRun: true, confirm: true, ttl: true } as const;
const POLICIES = ["ziti", "policies"];

const setOf = (list: unknown): string[] | undefined =>
  Array.isArray(list) && list.length > 0 ? asSet(list.map(textOf)) : undefined;
const attributesOf = ({ roleAttributes }: Entry): string[] | undefined =>
  setOf(setOf(roleAttributes)?.map((each) => each.replace(/^#/, "")));

/** Deleting it would take it out of a policy that the file says it is in. */
async function refuseIfNamed({ context, draft, declared }: Planning, field: RoleField, name: unknown): Promise<void> {
  const stored = await readPolicies(await apiOf(context), ...policyFamily.options);
  for (const family of policyFamily.options) {
    const kind = POLICY_KINDS[family];
    for (const policy of [
      ...stored.filter(({ type }) => familyOf(type) === family),
      ...draft.staged(kind).map(({ ref }) => ref),
    ]) {
      if (!declared(POLICIES)?.has(`${policy.name} (${family})`)) continue;
      if ((await draft.read(kind, { name: policy.name }))?.[field]?.includes(`@${textOf(name)}`))
        throw new Failure("invalid_input", `The policy "${policy.name}" of the file still names it.`);
    }
  }
}

const normalIdentity = (entry: Entry): Entry =>
  compact({
    ...entry,
    roleAttributes: attributesOf(entry),
    isAdmin: entry.isAdmin || undefined,
    disabled: entry.disabled || undefined,
  });

const identities: Section = {
  path: ["ziti", "identities"],
  readBy: "ziti_identity_list",
  entry: createIdentity.schema.omit(CONTROLS).extend({ disabled: z.boolean().optional() }),
  async read(context) {
    const api = await apiOf(context);
    const own = await api.selfId();
    return (await api.all(IDENTITIES)).map(({ id, name, roleAttributes, isAdmin, externalId, disabled, ...rest }) => {
      const tags = Object.entries(rest.tags ?? {}).filter(([, value]) => typeof value === "string");
      const entry = { name, roleAttributes, isAdmin, externalId, disabled };
      return {
        entry: normalIdentity({ ...entry, tags: tags.length > 0 ? Object.fromEntries(tags) : undefined }),
        objects: [
          { kind: identityKind.name, ref: { name } },
          { kind: identityNameKind.name, ref: { id } },
        ],
        builtIn: id === own || rest.isDefaultAdmin || rest.typeId === "Router",
      };
    });
  },
  normalize: normalIdentity,
  rank: (verb) => (verb === "remove" ? 6 : 2),
  async add({ run }, { disabled, ...entry }) {
    await run("ziti_identity_create", entry);
    if (disabled) await run("ziti_identity_update", { identity: entry.name, disabled });
  },
  update: ({ run }, { name, roleAttributes = [], isAdmin = false, disabled = false, externalId = null }) =>
    run("ziti_identity_update", { identity: name, roleAttributes, isAdmin, disabled, externalId }),
  async remove(planning, { name }) {
    await refuseIfNamed(planning, "identityRoles", name);
    await planning.run("ziti_identity_delete", { identity: name });
  },
};

function onlyAddress([reach, other]: Reach[]): string | undefined {
  const [[host, otherHost], [ports, otherPorts]] = [reach?.addresses ?? [], reach?.ports ?? []];
  const isOne = host && ports && ports.low === ports.high && !(other ?? otherHost ?? otherPorts) && !host.includes("/");
  return isOne ? joinHostPort(host, ports.low) : undefined;
}

async function publish({ run, draft, declared }: Planning, entry: Entry): Promise<void> {
  const routers = { name: `${textOf(entry.name)}-routers` };
  const had = await draft.read(POLICY_KINDS["service-edge-router"], routers);
  await run("ziti_service_publish", { protocol: "tcp", roleAttributes: [], ...entry });
  // The tool offers a new service on every router. A file that lists the policies says so itself.
  if (!had && !entry.routers && declared(POLICIES))
    await run("ziti_policy_remove", { policy: routers.name, type: "service-edge-router" });
}

const normalService = (entry: Entry): Entry =>
  compact({ ...entry, roleAttributes: attributesOf(entry), protocol: entry.protocol === "udp" ? "udp" : undefined });

const services: Section = {
  path: ["ziti", "services"],
  readBy: "ziti_service_list",
  entry: publishService.schema.omit(CONTROLS),
  async read(context) {
    const parts = await readServiceParts(await apiOf(context));
    const configs = new Map(parts.configs.map((config) => [config.id, config]));
    return parts.services.map(({ name, roleAttributes, configs: ids }) => {
      const own = ids.flatMap((id) => configs.get(id) ?? []);
      const [intercepts, targets] = [interceptsOf(own), targetsOf(own)];
      const [intercept, target] = [onlyAddress(intercepts), onlyAddress(targets)];
      const [protocol, other] = asSet([...intercepts, ...targets].flatMap(({ protocols }) => protocols));
      const isPlain = sameData(asSet(own.map(({ type }) => type)), [HOST_TYPE, INTERCEPT_TYPE]);
      return {
        entry: normalService({ name, intercept, target, protocol, roleAttributes }),
        objects: [
          { kind: serviceKind.name, ref: { name } },
          ...own.map((config) => ({ kind: configKind.name, ref: { name: config.name } })),
        ],
        leftOut:
          isPlain && intercept && target && !other ? undefined : "it has not just one intercept, target and protocol",
      };
    });
  },
  normalize: normalService,
  rank: (verb) => (verb === "remove" ? 5 : 3),
  add: publish,
  async remove(planning, { name }) {
    await refuseIfNamed(planning, "serviceRoles", name);
    await planning.run("ziti_service_remove", { service: name });
  },
};

/** With every list of its type, so that one which the file leaves out is emptied. */
function withAllRoles(entry: Entry): Entry {
  const lists = FIELDS_OF[familyOf(policyType.parse(entry.type))].map((field) => [field, entry[field] ?? []]);
  return { semantic: "AnyOf", ...entry, ...Object.fromEntries(lists) };
}

const normalPolicy = (entry: Entry): Entry =>
  compact({
    ...Object.fromEntries(
      Object.entries(entry).map(([key, value]) => [key, Array.isArray(value) ? setOf(value) : value]),
    ),
    semantic: entry.semantic === "AllOf" ? "AllOf" : undefined,
  });

const policies: Section = {
  path: POLICIES,
  readBy: "ziti_policy_list",
  entry: setPolicy.schema.omit(CONTROLS),
  keyOf: ({ name, type }) => `${textOf(name)} (${familyOf(policyType.parse(type))})`,
  read: async (context) =>
    (await readPolicies(await apiOf(context), ...policyFamily.options)).map(({ isSystem, ...policy }) => ({
      entry: normalPolicy(policy),
      objects: [{ kind: POLICY_KINDS[familyOf(policy.type)].name, ref: { name: policy.name } }],
      builtIn: isSystem,
    })),
  normalize: normalPolicy,
  // A service is planned before the policies of the file that cover it.
  supersedes: "no_policy",
  rank: (verb) => ({ remove: 0, update: 1, add: 4 })[verb],
  add: ({ run }, entry) => run("ziti_policy_set", withAllRoles(entry)),
  // Pruning a policy that a service's own "dial", "bind" or "routers" stands for changes nothing: it is set again.
  remove: ({ run }, { name, type }) => run("ziti_policy_remove", { policy: name, type }),
};

export const sections = [identities, services, policies];
