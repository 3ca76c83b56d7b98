import { z } from "zod";
import { apiOf } from "../../systems/ziti/api/api.js";
import { expiryOf, parseCertificates, sha256Of } from "../../systems/ziti/api/certificates.js";
import { CAS } from "../../systems/ziti/api/model.js";
import { planCaRegistration, planCaRemoval, planCaVerification } from "../../systems/ziti/cas/plans.js";
import { defineWriteTool, defineListTool } from "../define.js";
import { attributes, known, newName } from "./inputs.js";

const pem = z.string().max(100_000).optional();

const NAME_SYMBOLS = /\[(caName|caId|commonName|requestedName|identityId)\]/g;
const nameFormat = newName.refine(
  (format) => !/\[\w+\]/.test(format.replace(NAME_SYMBOLS, "")),
  "the symbols are [caName], [caId], [commonName], [requestedName] and [identityId]",
);

const claim = z.strictObject({
  location: z.enum(["COMMON_NAME", "SAN_URI", "SAN_EMAIL"]),
  matcher: z.enum(["ALL", "PREFIX", "SUFFIX", "SCHEME"]).optional(),
  matcherCriteria: z.string().optional(),
  parser: z.enum(["NONE", "SPLIT"]).optional(),
  parserCriteria: z.string().optional(),
  index: z.int().min(0).optional(),
});

export const listCas = defineListTool({
  name: "ziti_ca_list",
  description: "List OpenZiti's third-party CAs. Use it to see which are verified, and what their certificates may do.",
  async rows(_filters, context) {
    return (await (await apiOf(context)).all(CAS)).map((ca) => {
      const [certificate] = parseCertificates(ca.certPem, ca.name);
      return {
        name: ca.name,
        sha256: sha256Of(certificate),
        expiresAt: expiryOf(certificate),
        verified: ca.isVerified,
        proofCommonName: ca.isVerified ? undefined : ca.verificationToken,
        auth: ca.isAuthEnabled,
        ottEnrollment: ca.isOttCaEnrollmentEnabled,
        autoEnrollment: ca.isAutoCaEnrollmentEnabled,
        roleAttributes: ca.identityRoles,
        nameFormat: ca.identityNameFormat,
        externalIdClaim: ca.externalIdClaim ?? undefined,
      };
    });
  },
});

export const registerCa = defineWriteTool({
  name: "ziti_ca_register",
  description:
    "Register a third-party CA with OpenZiti, or change one. Use it so that its certificates, such as SPIFFE ones, can be identities.",
  input: {
    name: newName,
    certPem: pem,
    auth: z.boolean().optional(),
    ottEnrollment: z.boolean().optional(),
    autoEnrollment: z.boolean().optional(),
    roleAttributes: attributes.describe("Of auto-enrolled identities"),
    nameFormat: nameFormat.optional().describe("[caName]-[commonName]"),
    externalIdClaim: z.union([z.enum(["spiffe", "none"]), claim]).optional(),
  },
  plan: (input, draft) => planCaRegistration(draft, input),
});

export const verifyCa = defineWriteTool({
  name: "ziti_ca_verify",
  description: "Prove that you hold a registered CA's key. Use it after ziti_ca_register.",
  reversible: false,
  input: {
    ca: known,
    proofPem: pem.describe("Signed by the CA, with CN=proofCommonName"),
    privateKey: z.string().optional().describe("Or a secret reference to the CA's key"),
  },
  plan: (input, draft, context) => planCaVerification(context, draft, input),
});

export const removeCa = defineWriteTool({
  name: "ziti_ca_remove",
  description: "Remove a third-party CA from OpenZiti. Use it when its certificates must no longer log in.",
  input: { ca: known },
  plan: ({ ca }, draft, context) => planCaRemoval(context, draft, ca),
});
