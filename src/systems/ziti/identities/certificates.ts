import { z } from "zod";
import type { Context } from "../../../changes/context.js";
import { defineKind } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { Failure } from "../../../errors.js";
import { expiryFinding, type Finding } from "../../exposure-source.js";
import { type Api, apiOf, pathOf } from "../api/api.js";
import { expiryOf, isNearExpiry, parseCertificates } from "../api/certificates.js";
import { notIssuedByNetwork } from "../api/error.js";
import { textFilter } from "../api/filter.js";
import { AUTHENTICATORS, IDENTITIES } from "../api/model.js";

const MOST_FINDINGS = 20;

/**
 * Parsing takes a quarter of a millisecond, which is seconds for a large network. Most certificates can be passed over
 * by the two dates that DER writes side by side, as YYMMDDhhmmssZ.
 */
function isValidForMonths(certPem: string): boolean {
  const der = Buffer.from(certPem.split("-----")[2] ?? "", "base64").toString("latin1");
  const [, year, month] = /\d{12}Z.{2}([0-4]\d)(\d\d)\d{8}Z/s.exec(der) ?? [];
  return Date.parse(`20${year}-${month}-01`) > Date.now() + 31 * 86_400_000;
}

/** The identities whose certificate has expired or is due for renewal. */
export async function certificateFindings(api: Api): Promise<Finding[]> {
  const due = (await api.all(AUTHENTICATORS, textFilter("method", "=", "cert"))).flatMap((authenticator) => {
    const { certPem, identity, identityId, isIssuedByNetwork } = authenticator;
    // An identity that enrolled with an early controller has only a fingerprint on record.
    if (!certPem?.includes("BEGIN CERTIFICATE") || isValidForMonths(certPem)) return [];
    const name = identity?.name ?? identityId;
    const [certificate] = parseCertificates(certPem, `the Ziti identity "${name}"`);
    return isNearExpiry(certificate) ? [{ name, end: expiryOf(certificate), isIssuedByNetwork }] : [];
  });
  // Hosts that were retired long ago must not crowd out those that can still be renewed.
  const distance = ({ end }: { end: string }): number => Math.abs(Date.parse(end) - Date.now());
  const sorted = due.toSorted((a, b) => distance(a) - distance(b));
  const findings = sorted.slice(0, MOST_FINDINGS).flatMap(({ name, end, isIssuedByNetwork }) => {
    const fix = isIssuedByNetwork
      ? 'Run "netwright ziti renew" on its host. If it can no longer log in, use ziti_identity_reenroll.'
      : "Renew it at the CA that issued it.";
    return expiryFinding("ziti", { id: name, what: `The certificate of the Ziti identity ${name}`, end, fix });
  });
  if (due.length <= MOST_FINDINGS) return findings;
  const message = `The certificates of ${due.length - MOST_FINDINGS} more Ziti identities have expired, or will within 30 days.`;
  const fix = "Renew or delete the identities that are named, and the next ones are shown.";
  return [...findings, { severity: "low", code: "expiry", system: "ziti", subject: "more certificates", message, fix }];
}

/** The controller clears the request when the identity has renewed. */
export const renewalRequestKind = defineKind({
  type: "api",
  name: "ziti.renewal-request",
  volatile: true,
  ref: z.object({ identity: z.string(), authenticatorId: z.string() }),
  state: z.object({ requested: z.boolean() }),
  label: ({ identity }) => `the renewal request for Ziti identity "${identity}"`,
  async read({ authenticatorId }, context) {
    const authenticator = await (await apiOf(context)).byId(AUTHENTICATORS, authenticatorId);
    return authenticator ? { requested: authenticator.isExtendRequested } : null;
  },
  async write({ ref, after }, context) {
    if (!after?.requested) throw new Failure("invalid_input", "A renewal request cannot be withdrawn.");
    const path = pathOf(AUTHENTICATORS, ref.authenticatorId, "/request-extend");
    await (await apiOf(context)).write("POST", path, { json: { rollKeys: true } });
  },
  assess: ({ ref }) => ({
    irreversible: "The controller has no way to withdraw a renewal request.",
    warnings: [
      `"${ref.identity}" renews when its tunneler next logs in, if that supports it, or when "netwright ziti renew" runs on its host.`,
    ],
  }),
});

export async function planRenewalRequest(context: Context, draft: Draft, identity: string): Promise<Plan> {
  const api = await apiOf(context);
  const { name, authenticators } = await api.require(IDENTITIES, identity);
  const authenticator = authenticators?.cert?.id && (await api.byId(AUTHENTICATORS, authenticators.cert.id));
  if (!authenticator)
    throw new Failure("invalid_input", `"${name}" has not enrolled a certificate, so it has none to renew.`);
  if (!authenticator.isIssuedByNetwork) throw notIssuedByNetwork(`"${name}"`);
  await draft.set(renewalRequestKind, { identity: name, authenticatorId: authenticator.id }, { requested: true });
  return { summary: `Ask the Ziti identity "${name}" to renew its certificate, with a new key` };
}
