import type { Context } from "../../../changes/context.js";
import { guardOf } from "../../../changes/guard/guard.js";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import type { Api } from "../api/api.js";
import type { NameRef } from "../api/named-kind.js";
import { abridged, type Member, namedInWarning, readGrants, without } from "../services/policies.js";
import type { IdentityState } from "./state.js";

type Change = Transition<NameRef, IdentityState>;

/** The identity as policies see it, before and after; null while it has no access at all. */
function membersOf({ ref: { name }, before, after }: Change): [Member | null, Member | null] {
  // A disabling that ends by itself only puts off what the attributes grant, and a deletion takes it all away.
  const putOff = before?.disabled && after?.disabled && after.disabledUntil;
  const member = (state: IdentityState | null): Member | null =>
    state && (!state.disabled || putOff || !after) ? { name, roleAttributes: state.roleAttributes } : null;
  return [member(before), member(after)];
}

async function assessAccess(change: Change, api: Api, { instance }: Context): Promise<Assessment> {
  const { name } = change.ref;
  const [was, is] = membersOf(change);
  const grants = sameData(was, is) ? [] : await api.attempt(readGrants(api, was, is));
  if (grants instanceof Failure) {
    const mayGain = is && (!was || without(is.roleAttributes, was.roleAttributes).length > 0);
    // A list that is not served will not be on a second try either. A person's approval is never skipped for that.
    const inDoubt = grants.details.status !== 404 || guardOf(instance).approval === "human";
    return {
      risks: mayGain && inDoubt ? [`"${name}" may gain access, which could not be checked.`] : [],
      warnings: [`The services gained and lost are not known: ${grants.message}`],
    };
  }
  const [had = [], has = []] = grants.map(({ access }) => access);
  const [gained, lost] = [without(has, had), without(had, has)];
  const losing = lost.length > 0 ? [`"${name}" loses access: ${abridged(lost, 10).join(", ")}.`] : [];
  return {
    risks: gained.length > 0 ? [`"${name}" gains access: ${abridged(gained, 10).join(", ")}.`] : [],
    warnings: change.after ? losing : namedInWarning(grants[0]?.policies ?? [], "identityRoles", name),
    details: { access: { identity: name, gained: abridged(gained), lost: abridged(lost) } },
  };
}

export async function assessIdentity(change: Change, api: Api, context: Context): Promise<Assessment> {
  const { ref, before, after } = change;
  const { name } = ref;
  const { risks = [], warnings = [], details } = await assessAccess(change, api, context);
  if (after?.isAdmin && (!before?.isAdmin || (before.disabled && !after.disabled))) {
    risks.push(`"${name}" becomes an admin, with full control of the network.`);
  }
  if (before && after?.externalId && after.externalId !== before.externalId) {
    risks.push(`Whoever can prove the external id "${after.externalId}" can log in as "${name}".`);
  }
  if (after?.disabled && before?.disabled === false) warnings.push(`The sessions of "${name}" end at once.`);
  if (!before && after?.enrolled) warnings.push(`The earlier credential of "${name}" does not come back.`);
  if (!before && after?.enrollment?.method === "updb" && !after.enrollment.username) {
    warnings.push(`The controller does not tell a pending enrollment's user name, so the new one has "${name}".`);
  }
  const loses = !after && before?.enrolled;
  if (!after && !loses && before?.enrollment) warnings.push("Its token stops working; an undo issues a new one.");
  const irreversible = loses ? `"${name}" is enrolled, and its credential is deleted with it.` : undefined;
  return { risks, warnings, irreversible, details };
}
