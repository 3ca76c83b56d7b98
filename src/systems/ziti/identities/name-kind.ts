import { z } from "zod";
import { defineKind, type Placed } from "../../../changes/kind.js";
import { isRecord } from "../../../formats/data.js";
import { apiOf, pathOf } from "../api/api.js";
import { IDENTITIES } from "../api/model.js";
import { nameRef } from "../api/named-kind.js";
import { enrollmentKind } from "../enrollment/kinds.js";
import { identityKind } from "./kind.js";

/** An object that knows the identity by its old name, with the new name in its place. */
function renamed(kindName: string, { ref, state }: Placed, from: string, to: string): Placed {
  const nameKey = { [identityKind.name]: "name", [enrollmentKind.name]: "identity" }[kindName];
  if (nameKey && isRecord(ref)) return { ref: ref[nameKey] === from ? { ...ref, [nameKey]: to } : ref, state };
  if (!isRecord(state) || !Array.isArray(state.identityRoles) || !state.identityRoles.includes(`@${from}`))
    return { ref, state };
  const identityRoles = state.identityRoles.map((role) => (role === `@${from}` ? `@${to}` : String(role))).toSorted();
  return { ref, state: { ...state, identityRoles } };
}

/** An identity's name, which every other kind knows it by. */
export const identityNameKind = defineKind({
  type: "api",
  name: "ziti.identity-name",
  overlap: {
    places: ({ before, after }) =>
      [before, after].flatMap((state) => (state ? [[IDENTITIES.noun, state.name, "name"]] : [])),
    rename: ({ before, after }, kindName, object) =>
      before && after ? renamed(kindName, object, before.name, after.name) : object,
  },
  ref: z.object({ id: z.string() }),
  state: nameRef,
  label: ({ id }) => `the name of Ziti identity ${id}`,
  async read({ id }, context) {
    const identity = await (await apiOf(context)).byId(IDENTITIES, id);
    return identity ? { name: identity.name } : null;
  },
  write: async ({ ref, after }, context) =>
    (await apiOf(context)).write("PATCH", pathOf(IDENTITIES, ref.id), { json: after }),
  assess: () => ({
    warnings: ["Earlier changes to this identity without a ttl can be undone only after this one has been."],
  }),
});
