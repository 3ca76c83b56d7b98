import type { Transition } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import { type Api, pathOf } from "../api/api.js";
import { CAS, ENROLLMENTS, IDENTITIES, type Identity, restorableFields } from "../api/model.js";
import { defineNamedKind, type NameRef, type Outcome, type Session } from "../api/named-kind.js";
import { keepFirstEnrollment } from "../enrollment/tokens.js";
import { accessTo } from "../services/caller.js";
import { asSet } from "../services/policies.js";
import { credentialsOf, pendingOf, refuseIfSelf } from "./identities.js";
import { assessIdentity } from "./risks.js";
import { identityState, type IdentityState, type WantedEnrollment } from "./state.js";

async function enrollmentOf(identity: Identity, api: Api): Promise<WantedEnrollment | undefined> {
  const [pending] = pendingOf(identity);
  if (!pending) return undefined;
  const { caId, ca } = identity.enrollment?.[pending.method] ?? {};
  return { method: pending.method, ca: ca?.name ?? (caId && (await api.byId(CAS, caId))?.name) };
}

async function stateOf(identity: Identity, api: Api): Promise<IdentityState> {
  const { isAdmin, disabled, disabledUntil, externalId, isDefaultAdmin, typeId, permissions } = identity;
  const { tags, appData, authPolicyId, defaultHostingCost, defaultHostingPrecedence } = identity;
  const { serviceHostingCosts, serviceHostingPrecedences } = identity;
  const hosting = { defaultHostingCost, defaultHostingPrecedence, serviceHostingCosts, serviceHostingPrecedences };
  const rest = {
    ...restorableFields(identity),
    tags,
    appData,
    authPolicyId,
    permissions: permissions.length > 0 ? permissions : null,
    ...hosting,
  };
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

async function enrollmentBody(
  api: Api,
  name: string,
  { method, ca = "", username = name }: WantedEnrollment,
): Promise<object> {
  if (method === "ottca") return { ottca: (await api.require(CAS, ca)).id };
  return method === "ott" ? { ott: true } : { updb: username };
}

async function create(name: string, state: IdentityState, session: Session): Promise<Outcome> {
  const { api } = session;
  const { roleAttributes, isAdmin, externalId, enrollment, rest } = state;
  const fields = { ...rest, name, type: "Default", roleAttributes, isAdmin, externalId };
  const id = await api.create(IDENTITIES.path, {
    ...fields,
    enrollment: enrollment && (await enrollmentBody(api, name, enrollment)),
  });
  if (state.disabled) await setDisabled(api, id, state);
  if (!enrollment) return { result: { id } };
  if (enrollment.lifetimeMs) {
    const [pending] = pendingOf(await api.get(IDENTITIES.schema, pathOf(IDENTITIES, id)));
    if (!pending?.id)
      throw new Failure(
        "upstream_error",
        `The controller gave no id for the enrollment of "${name}".`,
        'Leave out "expiresIn".',
      );
    const expiresAt = new Date(Date.now() + enrollment.lifetimeMs).toISOString();
    await api.write("POST", pathOf(ENROLLMENTS, pending.id, "/refresh"), { json: { expiresAt } });
  }
  return { result: { id, ...(await keepFirstEnrollment(session, name, id, enrollment.method))?.result } };
}

/** PATCH with the changed fields alone: a PUT resets whatever it leaves out. */
async function update(
  identity: Identity,
  before: IdentityState,
  after: IdentityState,
  { api }: Session,
): Promise<void> {
  const changed = (["roleAttributes", "isAdmin", "externalId"] as const).filter(
    (field) => !sameData(before[field], after[field]),
  );
  // An empty external id removes it.
  const json = Object.fromEntries(changed.map((field) => [field, after[field] ?? ""]));
  if (changed.length > 0) await api.update("PATCH", IDENTITIES, identity, json);
  if (before.disabled !== after.disabled) await setDisabled(api, identity.id, after);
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

export const identityKind = defineNamedKind({
  name: "ziti.identity",
  collection: IDENTITIES,
  state: identityState,
  view: ({ roleAttributes, isAdmin, disabled, externalId }) => ({ roleAttributes, isAdmin, disabled, externalId }),
  stateOf,
  create,
  update,
  refuse,
  assess: assessIdentity,
  mayCut({ ref: { name }, before, after }, service) {
    if (before.disabled) return false;
    const logsIn = after && !after.disabled && (!before.externalId || before.externalId === after.externalId);
    const kept = logsIn ? accessTo(service, { name, ...after }) : [];
    return accessTo(service, { name, ...before }).some((had, index) => had && !kept[index]);
  },
});
