import { z } from "zod";
import { keepSecret } from "../../../changes/guard/secrets.js";
import { Failure } from "../../../errors.js";
import { registerSecret } from "../../../secrets/scrub.js";
import { pathOf } from "../api/api.js";
import { type EnrollmentMethod, ENROLLMENTS, IDENTITIES, ROUTERS } from "../api/model.js";
import type { Outcome, Session } from "../api/named-kind.js";

interface Token {
  method: string;
  jwt: string;
  /** The JWT's `jti`, which is enough to enroll with. */
  token?: string | null;
  expiresAt?: string | null;
}

/** Moves a new enrollment token to the secret store. The result carries its reference. */
export async function keepToken({ context }: Session, owner: string, token: Token): Promise<Outcome> {
  if (token.token) registerSecret(token.token);
  const kept = await keepSecret(context.instance, `ziti-${owner}-jwt`, token.jwt);
  return { result: { enrollment: { name: owner, method: token.method, expiresAt: token.expiresAt, ...kept } } };
}

const issued = z.object({ method: z.string(), jwt: z.string(), token: z.string().nullish(), expiresAt: z.string() });

export async function keepEnrollment(session: Session, identity: string, enrollmentId: string): Promise<Outcome> {
  return keepToken(session, identity, await session.api.get(issued, pathOf(ENROLLMENTS, enrollmentId)));
}

const text = z.string().nullish();
const embedded = z.object({ id: text, jwt: text, token: text, expiresAt: text }).nullish();
const issuedToIdentity = z.object({ enrollment: z.record(z.string(), embedded).nullish() });

/** The enrollment that an identity was made with. Its JWT is usually in the identity's own reply. */
export async function keepFirstEnrollment(
  session: Session,
  name: string,
  id: string,
  method: EnrollmentMethod,
): Promise<Outcome> {
  const pending = (await session.api.get(issuedToIdentity, pathOf(IDENTITIES, id))).enrollment?.[method];
  if (pending?.jwt) return keepToken(session, name, { ...pending, method, jwt: pending.jwt });
  if (pending?.id) return keepEnrollment(session, name, pending.id);
  throw new Failure("upstream_error", `The controller made "${name}" without an enrollment.`);
}

const issuedToRouter = z.object({
  enrollmentJwt: z.string(),
  enrollmentToken: z.string().nullish(),
  enrollmentExpiresAt: z.string().nullish(),
});

export async function keepRouterEnrollment(session: Session, name: string, id: string): Promise<Outcome> {
  const router = await session.api.get(issuedToRouter, pathOf(ROUTERS, id));
  const { enrollmentJwt: jwt, enrollmentToken: token, enrollmentExpiresAt: expiresAt } = router;
  return keepToken(session, name, { method: "erott", jwt, token, expiresAt });
}
