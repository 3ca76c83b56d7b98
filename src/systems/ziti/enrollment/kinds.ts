import { z } from "zod";
import { defineKind } from "../../../changes/kind.js";
import { risk } from "../../../changes/risk.js";
import { Failure } from "../../../errors.js";
import { apiPath } from "../../../http/api-path.js";
import { type Api, apiOf, pathOf, writeInSteps } from "../api/api.js";
import { CAS, type Enrollment, enrollmentMethod, ENROLLMENTS, IDENTITIES } from "../api/model.js";
import { hasExpired, refuseIfSelf } from "../identities/identities.js";
import { outlastingLogins } from "../identities/sessions.js";
import { callerAtRiskFromLogout } from "../services/caller.js";
import { keepEnrollment } from "./tokens.js";

/** An identity has at most one enrollment of each method. */
const enrollmentRef = z.object({ identity: z.string(), method: enrollmentMethod });
type EnrollmentRef = z.output<typeof enrollmentRef>;

async function lookUp(api: Api, { identity, method }: EnrollmentRef): Promise<Enrollment | undefined> {
  const id = (await api.byName(IDENTITIES, identity))?.enrollment?.[method]?.id;
  return id ? api.byId(ENROLLMENTS, id) : undefined;
}

export const enrollmentKind = defineKind({
  type: "api",
  name: "ziti.enrollment",
  volatile: true,
  ref: enrollmentRef,
  state: z.object({ expiresAt: z.string(), ca: z.string().optional(), username: z.string().optional() }),
  label: ({ identity, method }) => `the ${method} enrollment of Ziti identity "${identity}"`,
  async read(ref, context) {
    const api = await apiOf(context);
    const enrollment = await lookUp(api, ref);
    if (!enrollment) return null;
    const ca = enrollment.caId ? await api.byId(CAS, enrollment.caId) : undefined;
    return { expiresAt: new Date(enrollment.expiresAt).toISOString(), ca: ca?.name };
  },
  write: ({ ref, after }, context) =>
    writeInSteps(context, async (api) => {
      let id = (await lookUp(api, ref))?.id;
      if (!after) return id ? api.write("DELETE", pathOf(ENROLLMENTS, id)) : undefined;
      const { expiresAt, username } = after;
      if (id) await api.write("POST", pathOf(ENROLLMENTS, id, "/refresh"), { json: { expiresAt } });
      else {
        const identityId = (await api.require(IDENTITIES, ref.identity)).id;
        const caId = after.ca && (await api.require(CAS, after.ca)).id;
        id = await api.create(ENROLLMENTS.path, { identityId, method: ref.method, expiresAt, caId, username });
      }
      return keepEnrollment({ api, context }, ref.identity, id);
    }),
  assess: ({ ref, before, after }) => ({
    risks: after ? [risk("widens_access", `Whoever holds the new token can become "${ref.identity}".`)] : [],
    irreversible: before
      ? `The earlier token ${hasExpired(before.expiresAt) ? "has expired and " : ""}cannot be restored.`
      : undefined,
  }),
});

export const reenrollmentKind = defineKind({
  type: "action",
  name: "ziti.reenrollment",
  ref: z.object({ identity: z.string() }),
  state: z.object({ authenticatorId: z.string(), lifetimeMs: z.number() }),
  label: ({ identity }) => `re-enrollment of Ziti identity "${identity}"`,
  write: ({ ref, after }, context) =>
    writeInSteps(context, async (api) => {
      if (!after) throw new Failure("invalid_input", "A re-enrollment cannot be undone.");
      await refuseIfSelf(api, ref.identity, "re-enrolls");
      const expiresAt = new Date(Date.now() + after.lifetimeMs).toISOString();
      const id = await api.create(apiPath`/authenticators/${after.authenticatorId}/re-enroll`, { expiresAt });
      return keepEnrollment({ api, context }, ref.identity, id);
    }),
  async assess({ ref }, context) {
    const api = await apiOf(context);
    await refuseIfSelf(api, ref.identity, "re-enrolls");
    return {
      cutsCaller: await callerAtRiskFromLogout(api, context, ref.identity),
      irreversible: `Its credential is deleted at once: "${ref.identity}" is cut off from logging in until it enrolls again.`,
      warnings: await outlastingLogins(api, `"${ref.identity}"`),
    };
  },
});
