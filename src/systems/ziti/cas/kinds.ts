import { z } from "zod";
import { type Assessment, defineKind, type Transition } from "../../../changes/kind.js";
import { risk, type Risk } from "../../../changes/risk.js";
import { Failure } from "../../../errors.js";
import { sameData } from "../../../formats/data.js";
import { type Api, apiOf, pathOf } from "../api/api.js";
import { parseCertificates, sha256Of } from "../api/certificates.js";
import { type Ca, CAS, externalIdClaim, mapping, restorableFields } from "../api/model.js";
import { defineNamedKind, type NameRef, nameRef, type Outcome, type Session } from "../api/named-kind.js";
import { keepToken } from "../enrollment/tokens.js";
import { outlastingLogins } from "../identities/sessions.js";
import { abridged, asSet, readGrants } from "../services/policies.js";

const caState = z.object({
  certPem: z.string(),
  isAuthEnabled: z.boolean(),
  isAutoCaEnrollmentEnabled: z.boolean(),
  isOttCaEnrollmentEnabled: z.boolean(),
  /** Despite the name, the plain attributes that auto-enrolled identities get. */
  identityRoles: z.array(z.string()),
  identityNameFormat: z.string(),
  externalIdClaim: externalIdClaim.optional(),
  isVerified: z.boolean().optional(),
  tags: mapping.optional(),
  rest: mapping.optional(),
});
export type CaState = z.output<typeof caState>;

function settingsOf({ certPem: _pem, isVerified: _verified, tags: _tags, rest: _rest, ...settings }: CaState): object {
  // A change that an earlier release stored may hold an empty claim.
  return { ...settings, externalIdClaim: settings.externalIdClaim?.location ? settings.externalIdClaim : undefined };
}

export function caStateOf(ca: Ca): CaState {
  const { externalIdClaim: claim, tags } = ca;
  const identityRoles = asSet(ca.identityRoles);
  return caState.parse({
    ...ca,
    identityRoles,
    externalIdClaim: claim ?? undefined,
    tags: tags ?? undefined,
    rest: restorableFields(ca),
  });
}

export function caView(state: CaState): Record<string, unknown> {
  const [certificate] = parseCertificates(state.certPem, "the CA's certificate");
  return { subject: certificate.subject.replaceAll("\n", ", "), sha256: sha256Of(certificate), ...settingsOf(state) };
}

/** The token that tells a host where to auto-enroll. */
async function keepCaToken(session: Session, name: string, id: string): Promise<Outcome> {
  const jwt = await session.api.text(pathOf(CAS, id, "/jwt"), "application/jwt");
  return keepToken(session, name, { method: "ca", jwt: jwt.trim() });
}

async function create(name: string, state: CaState, session: Session): Promise<Outcome> {
  const { api } = session;
  const id = await api.create(CAS.path, {
    ...state.rest,
    name,
    certPem: state.certPem,
    tags: state.tags,
    ...settingsOf(state),
  });
  const { verificationToken } = await api.get(CAS.schema, pathOf(CAS, id));
  const kept = state.isAutoCaEnrollmentEnabled ? await keepCaToken(session, name, id) : undefined;
  return {
    result: { proofCommonName: verificationToken, ...kept?.result },
    warnings: [`No certificate of "${name}" is accepted until ziti_ca_verify has proved that you hold its key.`],
  };
}

/** PUT: a PATCH drops the claim unless it is sent again, and never stores its `parserCriteria`. */
async function update(ca: Ca, before: CaState, after: CaState, session: Session): Promise<Outcome> {
  const { id, name } = ca;
  await session.api.update("PUT", CAS, ca, { name, tags: before.tags, ...settingsOf(after) });
  const opens = after.isAutoCaEnrollmentEnabled && !before.isAutoCaEnrollmentEnabled;
  return opens ? keepCaToken(session, name, id) : undefined;
}

async function assess({ ref, before, after }: Transition<NameRef, CaState>, api: Api): Promise<Assessment> {
  const { name } = ref;
  const outlasting = (): Promise<string[]> => outlastingLogins(api, `a host with a certificate from "${name}"`);
  if (!after) {
    const irreversible = `"${name}" would have to be verified again, and the enrollments that use it are deleted.`;
    return before?.isVerified ? { irreversible, warnings: await outlasting() } : {};
  }
  const risks: Risk[] = [];
  const changed = (field: keyof CaState): boolean => !sameData(before?.[field], after[field]);
  if (after.isAutoCaEnrollmentEnabled && (changed("isAutoCaEnrollmentEnabled") || changed("identityRoles"))) {
    const [grants] = await readGrants(api, { name: "", roleAttributes: after.identityRoles });
    const access = grants?.access ?? [];
    const reach = access.length > 0 ? `, and may ${abridged(access, 10).join(", ")}` : "";
    risks.push(
      risk("widens_access", `Any holder of a certificate from "${name}" can create an identity for itself${reach}.`),
    );
  }
  if (after.isAuthEnabled && after.externalIdClaim && (changed("externalIdClaim") || changed("isAuthEnabled"))) {
    risks.push(
      risk("widens_access", `A certificate from "${name}" logs in as whichever identity has its claim as external id.`),
    );
  } else if (before && after.isAuthEnabled && changed("isAuthEnabled")) {
    risks.push(risk("widens_access", `The identities with a certificate from "${name}" can log in again.`));
  }
  const closes = before?.isAuthEnabled && (!after.isAuthEnabled || changed("externalIdClaim"));
  return {
    risks,
    warnings: closes
      ? [`Hosts that log in with a certificate from "${name}" may be cut off.`, ...(await outlasting())]
      : [],
  };
}

export const caKind = defineNamedKind({
  name: "ziti.ca",
  collection: CAS,
  state: caState,
  view: caView,
  stateOf: caStateOf,
  create,
  update,
  assess,
});

export const caProofKind = defineKind({
  type: "api",
  name: "ziti.ca-proof",
  ref: nameRef,
  state: z.object({ isVerified: z.boolean(), proof: z.string().optional() }),
  label: ({ name }) => `the verification of Ziti CA "${name}"`,
  view: ({ isVerified }) => ({ isVerified }),
  async read({ name }, context) {
    const ca = await (await apiOf(context)).byName(CAS, name);
    return ca ? { isVerified: ca.isVerified } : null;
  },
  async write({ ref, after }, context) {
    if (!after?.proof) throw new Failure("invalid_input", "A verification cannot be undone.");
    const api = await apiOf(context);
    const { id } = await api.require(CAS, ref.name);
    await api.write("POST", pathOf(CAS, id, "/verify"), {
      body: after.proof,
      headers: { "content-type": "text/plain" },
    });
  },
  assess: ({ ref }) => ({
    risks: [risk("widens_access", `From now on the network accepts certificates from "${ref.name}".`)],
    irreversible: "A CA stays verified until it is removed.",
  }),
});
