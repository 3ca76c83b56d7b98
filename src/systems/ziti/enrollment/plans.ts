import type { Context } from "../../../changes/context.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { parseDuration } from "../../../formats/duration.js";
import { type Api, apiOf } from "../api/api.js";
import { type EnrollmentMethod, enrollmentMethod, IDENTITIES } from "../api/model.js";
import { requireInDraft } from "../api/named-kind.js";
import { caKind } from "../cas/kinds.js";
import { credentialsOf } from "../identities/identities.js";
import { identityKind } from "../identities/kind.js";
import type { WantedEnrollment } from "../identities/state.js";
import { enrollmentKind, reenrollmentKind } from "./kinds.js";

const DEFAULT_LIFETIME_MS = 3 * 3_600_000;

export interface EnrollmentInput {
  method?: EnrollmentMethod;
  ca?: string;
  username?: string;
  expiresIn?: string;
}

/** Checks the options of an enrollment. A CA or a user name implies its method. */
export async function planEnrollmentOf(
  api: Api,
  draft: Draft,
  identity: string,
  { ca, username, expiresIn, method = ca ? "ottca" : username ? "updb" : "ott" }: EnrollmentInput,
): Promise<WantedEnrollment> {
  if ((method === "ottca") !== (ca !== undefined)) {
    throw new Failure("invalid_input", 'An "ottca" enrollment needs "ca", and no other takes it.');
  }
  if (username && method !== "updb") throw new Failure("invalid_input", 'Only an "updb" enrollment takes "username".');
  const lifetimeMs = expiresIn === undefined ? undefined : parseDuration(expiresIn);
  if (ca === undefined) return { method, lifetimeMs, username: method === "updb" ? (username ?? identity) : undefined };
  const { name, state } = await requireInDraft(api, draft, caKind, ca);
  if (!state.isOttCaEnrollmentEnabled) {
    const hint = "Allow it with ziti_ca_register and ottEnrollment: true.";
    throw new Failure("invalid_input", `The CA "${name}" does not take ottca enrollments.`, hint);
  }
  return { method, lifetimeMs, ca: name };
}

export async function planRefresh(context: Context, draft: Draft, of: string, input: EnrollmentInput): Promise<Plan> {
  const api = await apiOf(context);
  const { name: identity, state } = await requireInDraft(api, draft, identityKind, of);
  const options = (input.method ?? input.ca ?? input.username) === undefined ? state.enrollment : undefined;
  if (state.enrolled && !options && input.method === undefined) {
    const hint =
      'ziti_identity_reenroll replaces its credential; give "method" here to add a second kind of credential.';
    throw new Failure("conflict", `"${identity}" is enrolled already.`, hint);
  }
  const { method, ca, username, lifetimeMs } = await planEnrollmentOf(api, draft, identity, { ...options, ...input });
  const pending = await draft.read(enrollmentKind, { identity, method });
  // The controller does not tell a pending enrollment's user name, so a given one cannot be compared.
  if (pending && (pending.ca !== ca || input.username)) {
    const hint = 'Leave out "ca" and "username", or revoke it first with ziti_enrollment_revoke.';
    throw new Failure(
      "conflict",
      `The pending enrollment of "${identity}" cannot be given another CA or user name.`,
      hint,
    );
  }
  const expiresAt = new Date(Date.now() + (lifetimeMs ?? DEFAULT_LIFETIME_MS)).toISOString();
  await draft.set(enrollmentKind, { identity, method }, { ...(pending ?? { ca, username }), expiresAt });
  return { summary: `Issue a new enrollment token (${method}) for the Ziti identity "${identity}"` };
}

export async function planRevocation(context: Context, draft: Draft, of: string): Promise<Plan> {
  const { name: identity } = await requireInDraft(await apiOf(context), draft, identityKind, of);
  for (const method of enrollmentMethod.options) await draft.set(enrollmentKind, { identity, method }, null);
  return { summary: `Revoke the pending enrollments of the Ziti identity "${identity}"` };
}

export async function planReenrollment(context: Context, draft: Draft, of: string, expiresIn?: string): Promise<Plan> {
  const identity = await (await apiOf(context)).require(IDENTITIES, of);
  const [method] = credentialsOf(identity);
  const authenticatorId = method && identity.authenticators?.[method]?.id;
  if (!authenticatorId) {
    const hint = "ziti_enrollment_refresh issues a token for it.";
    throw new Failure("invalid_input", `"${identity.name}" has no certificate or password to replace.`, hint);
  }
  const lifetimeMs = parseDuration(expiresIn ?? "") ?? DEFAULT_LIFETIME_MS;
  await draft.set(reenrollmentKind, { identity: identity.name }, { authenticatorId, lifetimeMs });
  return {
    summary: `Replace the ${method === "cert" ? "certificate" : "password"} of the Ziti identity "${identity.name}"`,
  };
}
