import { Failure } from "../../../errors.js";
import type { Api } from "../api/api.js";
import { allOf, textFilter } from "../api/filter.js";
import { type EnrollmentMethod, enrollmentMethod, IDENTITIES, type Identity } from "../api/model.js";
import { abridged, readGrants } from "../services/policies.js";

export const ENROLLMENT_STATUSES = ["enrolled", "pending", "expired", "external", "none"] as const;
export type EnrollmentStatus = (typeof ENROLLMENT_STATUSES)[number];

export function credentialsOf({ authenticators }: Identity): ("cert" | "updb")[] {
  return (["cert", "updb"] as const).filter((method) => authenticators?.[method]);
}

export function pendingOf({ enrollment }: Identity): { method: EnrollmentMethod; id?: string; expiresAt?: string }[] {
  return enrollmentMethod.options.flatMap((method) => {
    const pending = enrollment?.[method];
    return pending ? [{ method, id: pending.id, expiresAt: pending.expiresAt }] : [];
  });
}

export function hasExpired(time: string | undefined): boolean {
  return time !== undefined && Date.parse(time) < Date.now();
}

/** `external`: it has no credential of its own, and logs in through a CA or a JWT signer by its external id. */
export function enrollmentStatusOf(identity: Identity): EnrollmentStatus {
  // A router's tunneler logs in with the router's certificate.
  if (credentialsOf(identity).length > 0 || identity.typeId === "Router") return "enrolled";
  if (identity.externalId) return "external";
  const pending = pendingOf(identity);
  if (pending.length === 0) return "none";
  return pending.every(({ expiresAt }) => hasExpired(expiresAt)) ? "expired" : "pending";
}

export interface IdentityRow {
  id: string;
  name: string;
  roleAttributes: string[];
  enrollment: EnrollmentStatus;
  online?: true;
  isAdmin?: true;
  disabled?: true;
}

export function identityRow(identity: Identity): IdentityRow {
  const { id, name, roleAttributes } = identity;
  return {
    id,
    name,
    roleAttributes,
    enrollment: enrollmentStatusOf(identity),
    online: identity.hasEdgeRouterConnection || undefined,
    isAdmin: identity.isAdmin || undefined,
    disabled: identity.disabled || undefined,
  };
}

export interface IdentityFilter {
  name?: string;
  roleAttribute?: string;
  enrollment?: EnrollmentStatus;
  online?: boolean;
  isAdmin?: boolean;
}

export function nameHas(name: string, part = ""): boolean {
  return name.toLowerCase().includes(part.toLowerCase());
}

export async function searchIdentities(api: Api, wanted: IdentityFilter): Promise<IdentityRow[]> {
  const { name = "", roleAttribute, enrollment, online, isAdmin } = wanted;
  const filter = allOf(
    textFilter("name", "icontains", name),
    roleAttribute && textFilter("anyOf(roleAttributes)", "=", roleAttribute),
  );
  return (await api.all(IDENTITIES, filter))
    .map(identityRow)
    .filter(
      (row) =>
        nameHas(row.name, name) &&
        (roleAttribute === undefined || row.roleAttributes.includes(roleAttribute)) &&
        (enrollment === undefined || row.enrollment === enrollment) &&
        (online === undefined || Boolean(row.online) === online) &&
        (isAdmin === undefined || Boolean(row.isAdmin) === isAdmin),
    );
}

export async function describeIdentity(api: Api, nameOrId: string): Promise<object> {
  const identity = await api.require(IDENTITIES, nameOrId);
  const grants = await api.attempt(readGrants(api, identity));
  const [own] = grants instanceof Failure ? [] : grants;
  const { externalId, authPolicyId, permissions, disabledUntil, isMfaEnabled, envInfo, sdkInfo } = identity;
  return {
    ...identityRow(identity),
    externalId,
    authPolicyId,
    permissions,
    disabledUntil,
    isMfaEnabled,
    authenticators: credentialsOf(identity),
    pendingEnrollments: pendingOf(identity),
    policies: own && abridged(own.policies.map(({ name }) => name)),
    access: own && abridged(own.access, 200),
    host: envInfo,
    sdk: sdkInfo,
    warnings: grants instanceof Failure ? [`Its policies and services are not known: ${grants.message}`] : undefined,
  };
}

/** Losing the identity that we are logged in as would leave no way to undo it. */
export async function refuseIfSelf(api: Api, name: string, doing: string): Promise<void> {
  if ((await api.byName(IDENTITIES, name))?.id !== (await api.selfId())) return;
  throw new Failure(
    "denied",
    `netwright is logged in as "${name}", and never ${doing} its own identity.`,
    "Log in as another admin (the ziti section of netwright.yaml), then repeat the call.",
  );
}
