import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { defineKind } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure, toFailure } from "../../../errors.js";
import { apiPath } from "../../../http/api-path.js";
import { type Api, apiOf, pathOf, writeInSteps } from "../api/api.js";
import { textFilter } from "../api/filter.js";
import { API_SESSIONS, IDENTITIES } from "../api/model.js";
import { nameRef } from "../api/named-kind.js";
import { callerAtRiskFromLogout } from "../services/caller.js";
import { refuseIfSelf } from "./identities.js";

/** Whether the request succeeded; false for a 404. */
function unlessNotFound(request: Promise<unknown>): Promise<boolean> {
  return request.then(
    () => true,
    (error: unknown) => (toFailure(error).details.status === 404 ? false : Promise.reject(error)),
  );
}

export function oidcOutlivesWarning(name: string): string {
  return `Controllers before 2.0 cannot revoke an OIDC login, so one that "${name}" has now may go on. To cut its access at once, remove its role attributes and take it out of the policies that name it.`;
}

/** For a change that takes a credential away. The controller checks credentials only at a login. */
export async function outlastingLogins(api: Api, whose: string): Promise<string[]> {
  const about = await api.attempt(api.version());
  if (!(about instanceof Failure) && !about.capabilities?.includes("OIDC_AUTH")) return [];
  return [
    `An OIDC login that ${whose} has now can go on with its refresh token. To keep it out, disable the identity with ziti_identity_update.`,
  ];
}

/** The controller checks an identity's revocation for access tokens only, and gives new ones for a refresh token. */
function refreshWarning(name: string): string {
  return `The access tokens of "${name}" are revoked, but an OIDC refresh token still works and gets it new ones without a login. To keep it out, disable it with ziti_identity_update.`;
}

/** OIDC access tokens are revoked, which controllers can do since 2.0, and sessions of the older kind are deleted. */
export const sessionEndKind = defineKind({
  type: "action",
  name: "ziti.session-end",
  ref: nameRef,
  state: z.object({ id: z.string() }),
  label: ({ name }) => `logout of Ziti identity "${name}"`,
  write: ({ after }, context) =>
    writeInSteps(context, async (api) => {
      if (!after) throw new Failure("invalid_input", "Ended sessions cannot be restored.");
      const { id } = after;
      const tokensRevoked = await unlessNotFound(api.create("/revocations", { id, type: "IDENTITY" }));
      const found = await api.all(API_SESSIONS, textFilter("identity", "=", id));
      const sessions = found.filter(({ identityId }) => identityId === id);
      for (const session of sessions) await unlessNotFound(api.write("DELETE", pathOf(API_SESSIONS, session.id)));
      return { result: { tokensRevoked, refreshTokensRevoked: false, legacySessionsEnded: sessions.length } };
    }),
  async verify({ ref, after }, context) {
    const api = await apiOf(context);
    const revoked = after && (await unlessNotFound(api.get(z.unknown(), apiPath`/revocations/${after.id}`)));
    if (!(await api.version()).capabilities?.includes("OIDC_AUTH")) return { live: true };
    if (!revoked) return { live: false, warnings: [oidcOutlivesWarning(ref.name)] };
    const { disabled } = await api.require(IDENTITIES, after.id);
    return disabled ? { live: true } : { live: false, warnings: [refreshWarning(ref.name)] };
  },
  async assess({ ref }, context) {
    const api = await apiOf(context);
    await refuseIfSelf(api, ref.name, "ends the sessions of");
    return {
      cutsCaller: await callerAtRiskFromLogout(api, context, ref.name),
      irreversible: `"${ref.name}" loses its sessions, and the connections that depend on them.`,
      warnings: [`"${ref.name}" can log in again at once. To keep it out, disable it with ziti_identity_update.`],
    };
  },
});

export async function planSessionEnd(context: Context, draft: Draft, identity: string): Promise<Plan> {
  const { id, name } = await (await apiOf(context)).require(IDENTITIES, identity);
  await draft.set(sessionEndKind, { name }, { id });
  return { summary: `End the sessions of the Ziti identity "${name}"` };
}
