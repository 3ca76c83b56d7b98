import type { X509Certificate } from "node:crypto";
import type { Context } from "../../../changes/context.js";
import { resolveSecretArgument } from "../../../changes/guard/secrets.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { whatChanged } from "../../../changes/plan/what-changed.js";
import { Failure } from "../../../errors.js";
import { isSecretReference } from "../../../secrets/mask.js";
import { apiOf } from "../api/api.js";
import { expiryOf, parseCertificates, parsePrivateKey, sha256Of, toPem } from "../api/certificates.js";
import { CAS } from "../api/model.js";
import { findInDraft } from "../api/named-kind.js";
import { signProof } from "../enrollment/signing.js";
import { hasExpired } from "../identities/identities.js";
import { asSet } from "../services/policies.js";
import { caKind, caProofKind, type CaState } from "./kinds.js";

type Claim = NonNullable<CaState["externalIdClaim"]>;

/** The controller wants all six fields of a claim, even those that its matcher and parser do not use. */
const WHOLE_VALUE = { matcher: "ALL", matcherCriteria: "", parser: "NONE", parserCriteria: "", index: 0 };
const SPIFFE_ID = { ...WHOLE_VALUE, location: "SAN_URI", matcher: "SCHEME", matcherCriteria: "spiffe" };

export interface CaInput {
  name: string;
  certPem?: string;
  auth?: boolean;
  ottEnrollment?: boolean;
  autoEnrollment?: boolean;
  roleAttributes?: string[];
  nameFormat?: string;
  externalIdClaim?: "spiffe" | "none" | (Partial<Claim> & { location: string });
}

function claimOf(given: NonNullable<CaInput["externalIdClaim"]>): Claim | undefined {
  if (typeof given === "string") return given === "spiffe" ? SPIFFE_ID : undefined;
  const claim = { ...WHOLE_VALUE, ...given };
  const lacks = (field: string, choice: string): Failure =>
    new Failure("invalid_input", `"externalIdClaim.${field}" is required with ${choice}.`);
  if (claim.matcher !== "ALL" && !claim.matcherCriteria) throw lacks("matcherCriteria", claim.matcher);
  if (claim.parser === "SPLIT" && !claim.parserCriteria) throw lacks("parserCriteria", claim.parser);
  if (claim.location === "SAN_URI" ? !["ALL", "SCHEME"].includes(claim.matcher) : claim.matcher === "SCHEME") {
    throw new Failure("invalid_input", `The matcher ${claim.matcher} does not apply to ${claim.location}.`);
  }
  return claim;
}

function checkedCertificate(certPem: string): { certPem: string; certificate: X509Certificate } {
  if (certPem.includes("PRIVATE KEY")) {
    throw new Failure(
      "invalid_input",
      '"certPem" holds a private key. Send the certificate alone, and replace that key.',
    );
  }
  const chain = parseCertificates(certPem, '"certPem"');
  const [certificate] = chain;
  if (!certificate.ca) throw new Failure("invalid_input", 'The first certificate of "certPem" is not a CA.');
  if (hasExpired(expiryOf(certificate))) {
    throw new Failure("invalid_input", `The certificate of "certPem" expired at ${expiryOf(certificate)}.`);
  }
  return { certPem: toPem(chain), certificate };
}

/** Registers a CA, or changes the settings that are given. */
export async function planCaRegistration(draft: Draft, input: CaInput): Promise<Plan> {
  const { name, roleAttributes, externalIdClaim } = input;
  const existing = await draft.read(caKind, { name });
  const given = input.certPem === undefined ? undefined : checkedCertificate(input.certPem);
  const certPem = existing?.certPem ?? given?.certPem;
  if (!certPem) throw new Failure("invalid_input", `There is no Ziti CA "${name}" yet, so "certPem" is required.`);
  if (given && sha256Of(given.certificate) !== sha256Of(parseCertificates(certPem, name)[0])) {
    const hint = "A CA's certificate cannot be replaced; register the new one under another name.";
    throw new Failure("conflict", `The Ziti CA "${name}" exists, with another certificate.`, hint);
  }
  await draft.set(
    caKind,
    { name },
    {
      ...existing,
      certPem,
      isAuthEnabled: input.auth ?? existing?.isAuthEnabled ?? true,
      isOttCaEnrollmentEnabled: input.ottEnrollment ?? existing?.isOttCaEnrollmentEnabled ?? true,
      isAutoCaEnrollmentEnabled: input.autoEnrollment ?? existing?.isAutoCaEnrollmentEnabled ?? false,
      identityRoles: asSet(roleAttributes ?? existing?.identityRoles ?? []),
      identityNameFormat: input.nameFormat ?? existing?.identityNameFormat ?? "[caName]-[commonName]",
      externalIdClaim: externalIdClaim ? claimOf(externalIdClaim) : existing?.externalIdClaim,
    },
  );
  const changes = whatChanged(caKind, existing, await draft.read(caKind, { name }));
  return { summary: `${existing ? "Update" : "Register"} the Ziti CA "${name}"${changes}` };
}

async function signWith(context: Context, reference: string, ca: X509Certificate, commonName: string): Promise<string> {
  if (!isSecretReference(reference)) {
    throw new Failure("invalid_input", '"privateKey" takes a reference, such as "file:secrets/ca.key", never the key.');
  }
  const key = parsePrivateKey(await resolveSecretArgument(context.instance, reference, { leaves: false }), reference);
  if (!ca.checkPrivateKey(key)) throw new Failure("invalid_input", `${reference} is not the key of this CA.`);
  return signProof(ca, key, commonName);
}

export async function planCaVerification(
  context: Context,
  draft: Draft,
  { ca: nameOrId, proofPem, privateKey }: { ca: string; proofPem?: string; privateKey?: string },
): Promise<Plan> {
  const { name, certPem, isVerified, verificationToken = "" } = await (await apiOf(context)).require(CAS, nameOrId);
  const plan = { summary: `Verify the Ziti CA "${name}"` };
  if (isVerified) return plan;
  const hint = `The proof is a certificate signed by the CA whose common name is ${verificationToken}.`;
  if ((proofPem === undefined) === (privateKey === undefined)) {
    throw new Failure("invalid_input", 'Give either "proofPem" or "privateKey".', hint);
  }
  const [ca] = parseCertificates(certPem, name);
  const pem = proofPem ?? (await signWith(context, privateKey ?? "", ca, verificationToken));
  const [proof] = parseCertificates(pem, '"proofPem"');
  if (!proof.verify(ca.publicKey)) throw new Failure("invalid_input", `"${name}" did not sign the proof.`, hint);
  if (!proof.subject.split("\n").includes(`CN=${verificationToken}`)) {
    throw new Failure("invalid_input", "The proof has another common name.", hint);
  }
  await draft.set(caProofKind, { name }, { isVerified: true, proof: proof.toString() });
  return plan;
}

export async function planCaRemoval(context: Context, draft: Draft, nameOrId: string): Promise<Plan> {
  const found = await findInDraft(await apiOf(context), draft, caKind, nameOrId);
  if (!found) return { summary: `There is no Ziti CA "${nameOrId}" to remove` };
  await draft.set(caKind, { name: found.name }, null);
  return { summary: `Remove the Ziti CA "${found.name}"`, warnings: ["Its certificates no longer log in."] };
}
