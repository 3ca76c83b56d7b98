import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { leases, revisions } from "../../../changes/revisions.js";
import { valueAt } from "../../../formats/data.js";
import type { Instance } from "../../../instance/instance.js";
import { apiOf, pathOf } from "../api/api.js";
import { IDENTITIES } from "../api/model.js";
import { nameRef } from "../api/named-kind.js";
import { enrollmentKind } from "../enrollment/kinds.js";
import { identityKind } from "./kind.js";

/** Whether the undo of a step would look for the identity under this name. */
function knowsAs(name: string, step: { kind: string }): boolean {
  if (step.kind === identityKind.name) return valueAt(step, ["ref", "name"]) === name;
  if (step.kind === enrollmentKind.name) return valueAt(step, ["ref", "identity"]) === name;
  return ["before", "after"].some((side) => [valueAt(step, [side, "identityRoles"])].flat().includes(`@${name}`));
}

async function brokenLeases(instance: Instance, name: string): Promise<string[]> {
  const risks: string[] = [];
  for (const { changeId, expiresAt } of await leases.all(instance)) {
    if (!(await revisions.read(instance, changeId))?.steps.some((step) => knowsAs(name, step))) continue;
    risks.push(
      `The lease of change ${changeId} ends at ${expiresAt}, but once "${name}" is renamed it will no longer undo itself.`,
    );
  }
  return risks;
}

/** An identity's name, which every other kind knows it by. */
export const identityNameKind = defineKind({
  name: "ziti.identity-name",
  places: ({ before, after }) =>
    [before, after].flatMap((state) => (state ? [[IDENTITIES.noun, state.name, "name"]] : [])),
  ref: z.object({ id: z.string() }),
  state: nameRef,
  label: ({ id }) => `the name of Ziti identity ${id}`,
  async read({ id }, context) {
    const identity = await (await apiOf(context)).byId(IDENTITIES, id);
    return identity ? { name: identity.name } : null;
  },
  write: async ({ ref, after }, context) =>
    (await apiOf(context)).write("PATCH", pathOf(IDENTITIES, ref.id), { json: after }),
  assess: async ({ before }, { instance }) => ({
    risks: before ? await brokenLeases(instance, before.name) : [],
    warnings: ["Earlier changes to this identity can be undone only after this one has been."],
  }),
});
