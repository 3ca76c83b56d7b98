import type { ReservedEndpoint } from "../../changes/context.js";
import type { AnyKind } from "../../changes/kind.js";
import { normalizeHost } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { controllerOrigins } from "./api/cluster.js";
import { caKind, caProofKind } from "./cas/kinds.js";
import { clusterMemberKind } from "./cluster/member-kind.js";
import { enrollmentKind, reenrollmentKind } from "./enrollment/kinds.js";
import { renewalRequestKind } from "./identities/certificates.js";
import { identityKind } from "./identities/kind.js";
import { identityNameKind } from "./identities/name-kind.js";
import { sessionEndKind } from "./identities/sessions.js";
import { configKind, serviceKind } from "./services/kinds.js";
import { POLICY_KINDS } from "./services/policy-kinds.js";
import { routerEnrollmentKind, routerKind } from "./services/router-kinds.js";

export { checks } from "./checks.js";

export const kinds: AnyKind[] = [
  identityKind,
  identityNameKind,
  enrollmentKind,
  reenrollmentKind,
  caKind,
  caProofKind,
  configKind,
  serviceKind,
  routerKind,
  routerEnrollmentKind,
  sessionEndKind,
  renewalRequestKind,
  clusterMemberKind,
  ...Object.values(POLICY_KINDS),
];

export async function reservedEndpoints(instance: Instance): Promise<ReservedEndpoint[]> {
  return (await controllerOrigins(instance)).map((origin) => {
    const { hostname, port, protocol } = new URL(origin);
    const usual = protocol === "https:" ? 443 : 80;
    return { host: normalizeHost(hostname), port: Number(port || usual), what: "the Ziti controller's management API" };
  });
}
