import type { X509Certificate } from "node:crypto";
import { valueAt } from "../../formats/data.js";
import type { Fault } from "../../formats/validation.js";
import { commonNameOf } from "./api/certificates.js";
import { finding } from "./controller-rules.js";

/** The certificates of the controller's own `identity` section. */
export interface ControllerCertificates {
  cert: readonly X509Certificate[];
  server: readonly X509Certificate[];
  ca: readonly X509Certificate[];
}

/** The first certificate and its issuers, as far as they are among the rest. */
function chainOf([leaf, ...others]: readonly X509Certificate[]): X509Certificate[] {
  const chain = leaf ? [leaf] : [];
  for (const child of chain) {
    const parent = others.find((ca) => ca.ca && !chain.includes(ca) && child.verify(ca.publicKey));
    if (parent) chain.push(parent);
  }
  return chain;
}

function spiffeIdsOf({ subjectAltName = "" }: X509Certificate): string[] {
  return Array.from(subjectAltName.matchAll(/(?:^|, )URI:(spiffe:[^,]*)/g), ([, id = ""]) => id);
}

function clusterFaults(ids: readonly string[], name: string | undefined, field: string): Fault[] {
  const wanted = `spiffe://TRUST-DOMAIN/controller/${name}`;
  const id = ids.length === 1 ? URL.parse(ids[0] ?? "") : null;
  if (id?.hostname && decodeURI(id.pathname) === `/controller/${name}`) return [];
  const found = ids.length === 0 ? "has no SPIFFE id" : `has the SPIFFE id ${ids.join(" and ")}`;
  return [
    finding("error", ["identity", field], `${found}; a cluster member does not start without exactly one, ${wanted}.`),
  ];
}

/** The controller panics at start unless it can tell its trust domain. */
export function checkTrustDomain(data: unknown, { cert, server, ca }: ControllerCertificates): Fault[] {
  const ids = [...server, ...chainOf([...server, ...ca])].map(spiffeIdsOf).find((found) => found.length > 0) ?? [];
  if (valueAt(data, ["cluster"]) != null) {
    return clusterFaults(ids, cert[0] && commonNameOf(cert[0]), server === cert ? "cert" : "server_cert");
  }
  if (ids.length === 1) return [];
  const given = valueAt(data, ["trustDomain"]);
  if (given !== undefined && given !== "") {
    const isName = typeof given === "string" && URL.parse(given.replace(/^(spiffe:\/\/)?/, "spiffe://"))?.hostname;
    return isName ? [] : [finding("error", ["trustDomain"], 'must be a host name, such as "ziti.example.com".')];
  }
  // Without either, it makes one from its root CA.
  const root = chainOf([...cert, ...ca])
    .slice(1)
    .at(-1);
  if (root?.verify(root.publicKey)) return [];
  const why =
    'the server certificate has no SPIFFE id, and "identity.cert" and "identity.ca" hold no full chain to a root CA';
  return [finding("error", ["trustDomain"], `is required, or the controller does not start: ${why}.`)];
}
