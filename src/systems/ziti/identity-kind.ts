import { z } from "zod";
import { type Assessment, defineKind, type Transition } from "../../changes/kind.js";
import { Failure } from "../../errors.js";
import { sameData } from "../../formats/data.js";
import { type Api, apiOf, pathOf } from "./api.js";
import { keepEnrollment } from "./enrollment-tokens.js";
import { credentialsOf, pendingOf, refuseIfSelf } from "./identities.js";
import { CAS, enrollmentMethod, ENROLLMENTS, IDENTITIES, type Identity, mapping, SERVICES } from "./model.js";
import { defineNamedKind, type NameRef, nameRef, type Outcome, type Session } from "./named-kind.js";
import { abridged, accessOf, asSet, namedInWarning, readPolicies, without } from "./policies.js";

const wantedEnrollment = z.object({
  method: enrollmentMethod,
  ca: z.string().optional(),
  username: z.string().optional(),
  /** Without it, the controller's own lifetime. */
  lifetimeMs: z.number().optional(),
});
export type WantedEnrollment = z.output<typeof wantedEnrollment>;

const identityState = z.object({
  roleAttributes: z.array(z.string()),
  isAdmin: z.boolean(),
  disabled: z.boolean(),
  externalId: z.string().optional(),
  disabledUntil: z.string().optional(),
  /** It has a certificate or a password. Enrolling must not stand in the way of an undo, so this is not compared. */
  enrolled: z.boolean().optional(),
  /** Why the controller keeps it from being deleted. */
  permanent: z.string().optional(),
  /** What it gets when it is made. */
  enrollment: wantedEnrollment.optional(),
  /** Its other fields, as the API takes them. */
  rest: mapping.optional(),
});
export type IdentityState = z.output<typeof identityState>;

async function enrollmentOf(identity: Identity, api: Api): Promise<WantedEnrollment | undefined> {
  const [pending] = pendingOf(identity);
  if (!pending) return undefined;
  const method = enrollmentMethod.parse(pending.method);
  const detail = method !== "ott" && pending.id ? await api.byId(ENROLLMENTS, pending.id) : undefined;
  const ca = detail?.caId ? await api.byId(CAS, detail.caId) : undefined;
  return { method, ca: ca?.name, username: detail?.username };
}

async function stateOf(identity: Identity, api: Api): Promise<IdentityState> {
  const { isAdmin, disabled, disabledUntil, externalId, isDefaultAdmin, typeId, permissions } = identity;
  const { tags, appData, authPolicyId, defaultHostingCost, defaultHostingPrecedence } = identity;
  const { serviceHostingCosts, serviceHostingPrecedences } = identity;
  const hosting = { defaultHostingCost, defaultHostingPrecedence, serviceHostingCosts, serviceHostingPrecedences };
  const rest = { tags, appData, authPolicyId, permissions: permissions.length > 0 ? permissions : null, ...hosting };
  const ofRouter = typeId === "Router" ? "it belongs to the router of the same name" : undefined;
  return {
    roleAttributes: asSet(identity.roleAttributes),
    isAdmin,
    disabled,
    externalId,
    disabledUntil,
    enrolled: credentialsOf(identity).length > 0,
    permanent: isDefaultAdmin ? "it is the network's default admin" : ofRouter,
    enrollment: await enrollmentOf(identity, api),
    rest: Object.fromEntries(Object.entries(rest).filter(([, value]) => value != null)),
  };
}

function setDisabled(api: Api, id: string, { disabled, disabledUntil }: IdentityState): Promise<void> {
  if (!disabled) return api.write("POST", pathOf(IDENTITIES, id, "/enable"));
  // Zero minutes is for good.
  const durationMinutes = disabledUntil ? Math.max(1, Math.ceil((Date.parse(disabledUntil) - Date.now()) / 60_000)) : 0;
  return api.write("POST", pathOf(IDENTITIES, id, "/disable"), { json: { durationMinutes } });
}

async function enrollmentBody(api: Api, { method, ca = "", username }: WantedEnrollment): Promise<object> {
  if (method === "ottca") return { ottca: (await api.require(CAS, ca)).id };
  return method === "ott" ? { ott: true } : { updb: username };
}

async function create(name: string, state: IdentityState, session: Session): Promise<Outcome> {
  const { api } = session;
  const { roleAttributes, isAdmin, externalId, enrollment, rest } = state;
  const fields = { ...rest, name, type: "Default", roleAttributes, isAdmin, externalId };
  const id = await api.create(IDENTITIES.path, {
    ...fields,
    enrollment: enrollment && (await enrollmentBody(api, enrollment)),
  });
  if (state.disabled) await setDisabled(api, id, state);
  if (!enrollment) return { result: { id } };
  const [pending] = pendingOf(await api.get(IDENTITIES.schema, pathOf(IDENTITIES, id)));
  if (!pending?.id) throw new Failure("upstream_error", `The controller made "${name}" without an enrollment.`);
  if (enrollment.lifetimeMs) {
    const expiresAt = new Date(Date.now() + enrollment.lifetimeMs).toISOString();
    await api.write("POST", pathOf(ENROLLMENTS, pending.id, "/refresh"), { json: { expiresAt } });
  }
  return { result: { id, ...(await keepEnrollment(session, name, pending.id))?.result } };
}

/** PATCH with the changed fields alone: a PUT resets whatever it leaves out. */
async function update({ id }: Identity, before: IdentityState, after: IdentityState, { api }: Session): Promise<void> {
  const changed = (["roleAttributes", "isAdmin", "externalId"] as const).filter(
    (field) => !sameData(before[field], after[field]),
  );
  // An empty external id removes it.
  const json = Object.fromEntries(changed.map((field) => [field, after[field] ?? ""]));
  if (changed.length > 0) await api.write("PATCH", pathOf(IDENTITIES, id), { json });
  if (before.disabled !== after.disabled) await setDisabled(api, id, after);
}

async function refuse({ ref, before, after }: Transition<NameRef, IdentityState>, api: Api): Promise<void> {
  if (!before) return;
  if (!after) {
    await refuseIfSelf(api, ref.name, "deletes");
    if (before.permanent) throw new Failure("invalid_input", `"${ref.name}" cannot be deleted: ${before.permanent}.`);
  } else if (after.disabled && !before.disabled) await refuseIfSelf(api, ref.name, "disables");
  else if (before.isAdmin && !after.isAdmin) await refuseIfSelf(api, ref.name, "takes admin rights from");
  else if (before.externalId && before.externalId !== after.externalId) {
    await refuseIfSelf(api, ref.name, "changes the external id of");
  }
}

async function assess({ ref, before, after }: Transition<NameRef, IdentityState>, api: Api): Promise<Assessment> {
  const { name } = ref;
  const [policies, services] = await Promise.all([readPolicies(api, "service"), api.all(SERVICES)]);
  const access = (state: IdentityState | null): string[] =>
    state && !state.disabled ? accessOf({ name, roleAttributes: state.roleAttributes }, policies, services) : [];
  const [had, has] = [access(before), access(after)];
  const [gained, lost] = [without(has, had), without(had, has)];
  const risks: string[] = [];
  const warnings: string[] = [];
  if (gained.length > 0) risks.push(`"${name}" gains access: ${abridged(gained, 10).join(", ")}.`);
  if (after?.isAdmin && (!before?.isAdmin || (before.disabled && !after.disabled))) {
    risks.push(`"${name}" becomes an admin, with full control of the network.`);
  }
  if (before && after?.externalId && after.externalId !== before.externalId) {
    risks.push(`Whoever can prove the external id "${after.externalId}" can log in as "${name}".`);
  }
  if (after?.disabled && before?.disabled === false) warnings.push(`The sessions of "${name}" end at once.`);
  if (!before && after?.enrolled) warnings.push(`The earlier credential of "${name}" does not come back.`);
  if (after && lost.length > 0) warnings.push(`"${name}" loses access: ${abridged(lost, 10).join(", ")}.`);
  if (!after) warnings.push(...namedInWarning(policies, "identityRoles", name));
  const loses = !after && before?.enrolled;
  if (!after && !loses && before?.enrollment) warnings.push("Its token stops working; an undo issues a new one.");
  return {
    risks,
    warnings,
    irreversible: loses ? `"${name}" is enrolled, and its credential is deleted with it.` : undefined,
    details: { access: { identity: name, gained: abridged(gained), lost: abridged(lost) } },
  };
}

export const identityKind = defineNamedKind({
  name: "ziti.identity",
  collection: IDENTITIES,
  state: identityState,
  view: ({ roleAttributes, isAdmin, disabled, externalId }) => ({ roleAttributes, isAdmin, disabled, externalId }),
  stateOf,
  create,
  update,
  refuse,
  assess,
});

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
  assess: () => ({ warnings: ["Earlier changes to this identity can be undone only after this one has been."] }),
});
