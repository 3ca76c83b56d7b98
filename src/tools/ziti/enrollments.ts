import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { enrollmentMethod, ENROLLMENTS } from "../../systems/ziti/api/model.js";
import { planReenrollment, planRefresh, planRevocation } from "../../systems/ziti/enrollment/plans.js";
import { hasExpired, nameHas } from "../../systems/ziti/identities/identities.js";
import { defineWriteTool, defineListTool } from "../define.js";
import { namePart } from "../inputs.js";
import { expiresIn, known, newName } from "./inputs.js";

export const listEnrollments = defineListTool({
  name: "ziti_enrollment_list",
  description:
    "List the unused OpenZiti enrollments of identities and routers. Use it to find tokens that are open or expired.",
  filters: { name: namePart, expired: z.boolean().optional() },
  async rows({ name, expired }, context) {
    const rows = (await (await apiOf(context)).all(ENROLLMENTS)).map((enrollment) => ({
      identity: enrollment.identity?.name,
      router: (enrollment.edgeRouter ?? enrollment.transitRouter)?.name,
      method: enrollment.method,
      expiresAt: enrollment.expiresAt,
      expired: hasExpired(enrollment.expiresAt),
    }));
    return rows.filter(
      (row) => nameHas(row.identity ?? row.router ?? "", name) && row.expired === (expired ?? row.expired),
    );
  },
});

export const refreshEnrollment = defineWriteTool({
  name: "ziti_enrollment_refresh",
  description:
    "Issue a new enrollment JWT for an OpenZiti identity, replacing a pending one. Use it when a token expired or was lost.",
  input: {
    identity: known,
    expiresIn: expiresIn.describe("Default 3h"),
    method: enrollmentMethod.optional(),
    ca: known.optional(),
    username: newName.optional(),
  },
  plan: ({ identity, ...options }, draft, context) => planRefresh(context, draft, identity, options),
});

export const revokeEnrollment = defineWriteTool({
  name: "ziti_enrollment_revoke",
  description: "Revoke an OpenZiti identity's unused enrollment tokens. Use it when one leaked.",
  reversible: false,
  input: { identity: known },
  plan: ({ identity }, draft, context) => planRevocation(context, draft, identity),
});

export const reenrollIdentity = defineWriteTool({
  name: "ziti_identity_reenroll",
  description:
    "Delete an OpenZiti identity's credential, cutting it off at once, and issue a new JWT. Use it when its key is lost or stolen.",
  reversible: false,
  input: { identity: known, expiresIn },
  plan: (input, draft, context) => planReenrollment(context, draft, input.identity, input.expiresIn),
});
