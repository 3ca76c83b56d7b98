import { type Addresses, INTERNET, isDefaultRoute, parsePrefix } from "./addresses.js";
import { type CompiledPolicy, compile } from "./compile.js";
import type { Directory, Party } from "./directory.js";
import { Matcher } from "./matching.js";
import { contains, subtract } from "./ranges.js";
import type { AccessState } from "./types.js";

/** The routes of one device. */
export interface DeviceRoutes {
  id: string;
  name: string;
  routes: string[];
}

export function describeRoutes(routes: readonly string[]): string {
  const exit = routes.some(isDefaultRoute) ? ["the internet (exit node)"] : [];
  return [...routes.filter((route) => !isDefaultRoute(route)), ...exit].join(", ");
}

function hasExitNode({ routers }: Directory): boolean {
  return routers.some(({ device }) => device?.routes?.some(isDefaultRoute));
}

/** The addresses that `routed` has a route to and `other` has not. */
export function routedOnlyIn(routed: Directory, other: Directory): { subnet: Addresses; internet: Addresses } {
  return {
    subnet: subtract(routed.subnets, other.subnets),
    internet: hasExitNode(routed) && !hasExitNode(other) ? subtract(INTERNET, other.subnets) : [],
  };
}

/** The routes that a device serves in `routed` and not in `other`, as `10.0.0.0/24 via router`. */
export function servedOnlyIn(routed: Directory, other: Directory): string[] {
  const elsewhere = new Map(other.routers.map(({ device }) => [device?.id, device?.routes]));
  return routed.routers.flatMap(({ name, device }) => {
    const routes = device?.routes?.filter((route) => !elsewhere.get(device.id)?.includes(route)) ?? [];
    return routes.length > 0 ? [`${describeRoutes(routes)} via ${name}`] : [];
  });
}

function approves(policy: CompiledPolicy, party: Party, route: string): boolean {
  const span = parsePrefix(route);
  const approvers = policy.permissions
    .filter((each) => (isDefaultRoute(route) ? each.exitNode : span && each.route && contains([each.route], span)))
    .map(({ holders }) => holders);
  const matcher = new Matcher(policy, approvers);
  return party.spans.some((address) => matcher.match(party, address).length > 0);
}

/** Of each device's approved or pending routes, those that the policy's `autoApprovers` cover. */
export function autoApprovedRoutes(state: AccessState, which: "routes" | "pendingRoutes"): DeviceRoutes[] {
  const devices = state.tailnet.devices.filter((device) => device[which]?.length);
  if (devices.length === 0) return [];
  const policy = compile({ ...state, tailnet: { ...state.tailnet, devices } });
  return policy.directory.devices.flatMap((party) => {
    const routes = party.device?.[which]?.filter((route) => approves(policy, party, route)) ?? [];
    return party.device && routes.length > 0 ? [{ id: party.device.id, name: party.name, routes }] : [];
  });
}
