import { z } from "zod";
import { defineKind, type LeasedStep } from "../../../changes/kind.js";
import { isRecord } from "../../../formats/data.js";
import { apiOf, pathOf } from "../api/api.js";
import { IDENTITIES } from "../api/model.js";
import { nameRef } from "../api/named-kind.js";
import { enrollmentKind } from "../enrollment/kinds.js";
import { identityKind } from "./kind.js";

/** A leased object that knows the identity by its old name, with the new name in its place. */
function renamed(leased: LeasedStep, from: string, to: string): LeasedStep | undefined {
  const nameKey = { [identityKind.name]: "name", [enrollmentKind.name]: "identity" }[leased.kind];
  if (nameKey && isRecord(leased.ref)) {
    return leased.ref[nameKey] === from ? { ...leased, ref: { ...leased.ref, [nameKey]: to } } : undefined;
  }
  const withRole = (state: unknown): unknown =>
    isRecord(state) && Array.isArray(state.identityRoles) && state.identityRoles.includes(`@${from}`)
      ? {
          ...state,
          identityRoles: state.identityRoles.map((role) => (role === `@${from}` ? `@${to}` : String(role))).toSorted(),
        }
      : state;
  const [before, after] = [withRole(leased.before), withRole(leased.after)];
  return before === leased.before && after === leased.after ? undefined : { ...leased, before, after };
}

/** An identity's name, which every other kind knows it by. */
export const identityNameKind = defineKind({
  type: "api",
  name: "ziti.identity-name",
  overlap: {
    places: ({ before, after }) =>
      [before, after].flatMap((state) => (state ? [[IDENTITIES.noun, state.name, "name"]] : [])),
    carryLease(leased, { before, after }) {
      const kept = before && after && leased.kind.startsWith("ziti.") && renamed(leased, before.name, after.name);
      return kept ? { kept: [kept], unrelated: leased.kind !== identityKind.name } : undefined;
    },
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
