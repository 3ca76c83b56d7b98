import type { Connection, Context } from "../../../changes/context.js";
import { Failure } from "../../../errors.js";
import { isLoopback } from "../../../formats/address.js";
import type { Api } from "../api/api.js";
import { IDENTITIES, ROUTERS, SERVICES, TERMINATORS } from "../api/model.js";
import { type Member, selects } from "./policies.js";
import { type PublishedService, readServices } from "./services.js";

/** Which machine hosts a service is not known, so any that leads to the caller's port may carry their connection. */
function mayCarry({ targets }: PublishedService, { localAddress, localPort }: Connection): boolean {
  return targets.some(
    ({ protocols, addresses, ports }) =>
      protocols.includes("tcp") &&
      ports.some(({ low, high }) => low <= localPort && localPort <= high) &&
      (isLoopback(localAddress) || !addresses.every(isLoopback)),
  );
}

/** The `cutsCaller` of a change, given which services it may cut. */
export async function callerAtRisk(
  api: Api,
  { connection }: Context,
  mayCut: (service: PublishedService) => boolean | Promise<boolean>,
): Promise<string | undefined> {
  if (!connection) return undefined;
  const services = await api.attempt(readServices(api));
  if (services instanceof Failure) {
    // A login that may manage only identities can never read them.
    if ([401, 403, 404].some((status) => status === services.details.status)) return undefined;
    throw services;
  }
  for (const service of services) {
    if (!mayCarry(service, connection) || !(await mayCut(service))) continue;
    return `It may cut your own connection: the Ziti service "${service.name}" leads to port ${connection.localPort}, which you are connected to.`;
  }
  return undefined;
}

/** Whether a policy lets this identity dial the service, and whether one lets it host it. */
export function accessTo({ dial, bind }: PublishedService, identity: Member): boolean[] {
  return [dial, bind].map((policies) => policies.some((policy) => selects(policy, "identityRoles", identity)));
}

/** The `cutsCaller` of ending an identity's sessions or deleting its credential. */
export function callerAtRiskFromLogout(api: Api, context: Context, name: string): Promise<string | undefined> {
  return callerAtRisk(api, context, async (service) => {
    const identity = await api.byName(IDENTITIES, name);
    return identity !== undefined && accessTo(service, identity).includes(true);
  });
}

export async function isHostedOn(api: Api, { id }: PublishedService, router: string): Promise<boolean> {
  const routerId = (await api.byName(ROUTERS, router))?.id;
  return (await api.related(SERVICES, id, TERMINATORS)).some((terminator) => terminator.routerId === routerId);
}
