import { z } from "zod";
import { apiOf, PAGE_SIZE } from "../../systems/ziti/api/api.js";
import { IDENTITIES } from "../../systems/ziti/api/model.js";
import {
  describeIdentity,
  identityRow,
  searchIdentities,
  ENROLLMENT_STATUSES,
} from "../../systems/ziti/identities/identities.js";
import { planIdentityCreation, planIdentityDeletion, planIdentityUpdate } from "../../systems/ziti/identities/plans.js";
import { defineTool, defineWriteTool } from "../define.js";
import { listInput, pageOf, rowsThatFit } from "../list.js";
import { attribute, attributes, expiresIn, known, newName } from "./inputs.js";

export const listIdentities = defineTool({
  name: "ziti_identity_list",
  description:
    "List OpenZiti identities with their attributes and enrollment. Use it to find one, or those never enrolled.",
  core: true,
  input: {
    name: z.string().max(1000).optional().describe("Part of a name"),
    roleAttribute: attribute.optional(),
    enrollment: z.enum(ENROLLMENT_STATUSES).optional(),
    online: z.boolean().optional(),
    isAdmin: z.boolean().optional(),
    ...listInput,
  },
  async run({ limit = 50, cursor = "0", ...filter }, context) {
    const api = await apiOf(context);
    const searched = async (): Promise<object> => pageOf(await searchIdentities(api, filter), { limit, cursor });
    if (Object.values(filter).some((value) => value !== undefined) || !/^\d{1,9}$/.test(cursor)) return searched();
    // Unfiltered, the controller does the paging, so a page costs one request however large the network is.
    const offset = Number(cursor);
    const { items, total } = await api.page(IDENTITIES, { offset, limit: Math.min(limit, PAGE_SIZE) });
    if (total === undefined) return searched();
    const rows = items.map(identityRow);
    const count = rowsThatFit(rows);
    return {
      items: rows.slice(0, count),
      total,
      nextCursor: offset + count < total ? String(offset + count) : undefined,
    };
  },
});

export const getIdentity = defineTool({
  name: "ziti_identity_get",
  description:
    "Show an OpenZiti identity, by name or id: credentials, policies, and what it may dial and bind. Use it before changing one.",
  input: { identity: known },
  run: async ({ identity }, context) => describeIdentity(await apiOf(context), identity),
});

export const createIdentity = defineWriteTool({
  name: "ziti_identity_create",
  description:
    'Create an OpenZiti identity and its enrollment; returns a reference to the JWT for "netwright ziti enroll". Use it for a new host or user.',
  core: true,
  additive: true,
  input: {
    name: newName,
    roleAttributes: attributes,
    isAdmin: z.boolean().optional(),
    enrollment: z.enum(["ott", "ottca", "updb", "none"]).optional().describe("Default ott; none with externalId"),
    ca: known.optional().describe("For ottca"),
    username: newName.optional().describe("For updb (password)"),
    expiresIn,
    externalId: newName.optional().describe("A CA's or JWT's claim, such as a SPIFFE id"),
    tags: z.record(z.string(), z.string()).optional(),
  },
  plan: (input, draft, context) => planIdentityCreation(context, draft, input),
});

export const updateIdentity = defineWriteTool({
  name: "ziti_identity_update",
  description:
    "Change, disable, enable or rename an OpenZiti identity; shows the services gained and lost. Use it to grant or withdraw access by attribute.",
  core: true,
  input: {
    identity: known,
    addRoleAttributes: attributes,
    removeRoleAttributes: attributes,
    roleAttributes: attributes.describe("Replaces all"),
    disabled: z.boolean().optional(),
    isAdmin: z.boolean().optional(),
    externalId: newName.nullish(),
    name: newName.optional(),
  },
  plan: ({ identity, ...changes }, draft, context) => planIdentityUpdate(context, draft, identity, changes),
});

export const deleteIdentity = defineWriteTool({
  name: "ziti_identity_delete",
  description:
    "Delete an OpenZiti identity; final once it has enrolled. Use it for a retired host; disabling is reversible.",
  input: { identity: known },
  plan: ({ identity }, draft, context) => planIdentityDeletion(context, draft, identity),
});
