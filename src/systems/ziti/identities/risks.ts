import type { Context } from "../../../changes/context.js";
import { guardOf } from "../../../changes/guard/guard.js";
import type { Assessment, Transition } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import type { Api } from "../api/api.js";
import type { NameRef } from "../api/named-kind.js";
import { abridged, type Member, policyExitWarning, readGrants, without } from "../services/policies.js";
import { oidcOutlivesWarning } from "./sessions.js";
import type { IdentityState } from "./state.js";

type Change = Transition<NameRef, IdentityState>;

/** The identity as policies see it, before and after; null while it has no access at all. */
function membersOf({ ref: { name }, before, after }: Change): [Member | null, Member | null] {
  // An identity that is disabled only for a while gets its access back by itself, so its attributes still count.
  const endsByItself = before?.disabled && after?.disabled && after.disabledUntil;
  const member = (state: IdentityState | null): Member | null =>
    state && (!state.disabled || endsByItself || !after) ? { name, roleAttributes: state.roleAttributes } : null;
  return [member(before), member(after)];
}

async function assessAccess(change: Change, api: Api, { instance }: Context): Promise<Assessment> {
  const { name } = change.ref;
  const [was, is] = membersOf(change);
  const grants = sameData(was, is) ? [] : await api.attempt(readGrants(api, was, is));
  if (grants instanceof Failure) {
    const mayGain = is && (!was || without(is.roleAttributes, was.roleAttributes).length > 0);
    // After a 404 the check can never succeed, so only a guard that wants a person's approval still asks.
    const inDoubt = grants.details.status !== 404 || guardOf(instance).approval === "human";
    return {
      risks:
        mayGain && inDoubt ? [risk("unknown_effect", `"${name}" may gain access, which could not be checked.`)] : [],
      warnings: [`The services gained and lost are not known: ${grants.message}`],
    };
  }
  const [had = [], has = []] = grants.map(({ access }) => access);
  const [gained, lost] = [without(has, had), without(had, has)];
  const losing = lost.length > 0 ? [`"${name}" loses access: ${abridged(lost, 10).join(", ")}.`] : [];
  return {
    risks:
      gained.length > 0 ? [risk("widens_access", `"${name}" gains access: ${abridged(gained, 10).join(", ")}.`)] : [],
    warnings: change.after ? losing : policyExitWarning(grants[0]?.policies ?? [], "identityRoles", name),
    details: { access: { identity: name, gained: abridged(gained), lost: abridged(lost) } },
  };
}

/** Before 2.0, a controller looks at "disabled" only when an identity logs in. */
async function sessionsWarning(api: Api, name: string): Promise<string> {
  const about = await api.attempt(api.version());
  const oidcGoesOn =
    !(about instanceof Failure) && /^v?1\./.test(about.version ?? "") && about.capabilities?.includes("OIDC_AUTH");
  return oidcGoesOn ? oidcOutlivesWarning(name) : `The sessions of "${name}" end at once.`;
}

export async function assessIdentity(change: Change, api: Api, context: Context): Promise<Assessment> {
  const { ref, before, after } = change;
  const { name } = ref;
  const { risks = [], warnings = [], details } = await assessAccess(change, api, context);
  if (after?.isAdmin && (!before?.isAdmin || (before.disabled && !after.disabled))) {
    risks.push(risk("widens_access", `"${name}" becomes an admin, with full control of the network.`));
  }
  if (before && after?.externalId && after.externalId !== before.externalId) {
    risks.push(
      risk("widens_access", `Whoever can prove the external id "${after.externalId}" can log in as "${name}".`),
    );
  }
  if (after?.disabled && before?.disabled === false) warnings.push(await sessionsWarning(api, name));
  if (!before && after?.enrolled)
    warnings.push(`"${name}" must enroll again: its earlier certificate or password cannot be restored.`);
  if (!before && after?.enrollment?.method === "updb" && !after.enrollment.username) {
    warnings.push(
      `The controller does not report a pending enrollment's user name, so the new enrollment uses "${name}".`,
    );
  }
  const loses = !after && before?.enrolled;
  if (!after && !loses && before?.enrollment) warnings.push("Its token stops working; an undo issues a new one.");
  const irreversible = loses ? `"${name}" is enrolled, and its credential is deleted with it.` : undefined;
  return { risks, warnings, irreversible, details };
}
