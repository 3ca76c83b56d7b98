import { z } from "zod";
import { enrollmentMethod, mapping } from "../api/model.js";

const wantedEnrollment = z.object({
  method: enrollmentMethod,
  ca: z.string().optional(),
  username: z.string().optional(),
  /** Without it, the controller's own lifetime. */
  lifetimeMs: z.number().optional(),
});
export type WantedEnrollment = z.output<typeof wantedEnrollment>;

export const identityState = z.object({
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
