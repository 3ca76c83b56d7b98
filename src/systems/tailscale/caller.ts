import { networkInterfaces } from "node:os";
import type { Context } from "../../changes/context.js";
import type { Assessment } from "../../changes/kind.js";
import { risk } from "../../changes/risk.js";
import { attempt, Failure } from "../../errors.js";
import { servedRoutes } from "./api/inventory.js";
import { describeDevice } from "./api/lookup.js";
import type { Device } from "./api/model.js";
import { backendOf } from "./backend.js";
import { type Addresses, addressesOf, isDefaultRoute, TAILNET_RANGES } from "./policy/addresses.js";
import { overlaps } from "./policy/ranges.js";
import type { CallerPath } from "./policy/types.js";

export function callerPath({ actor, connection }: Context): CallerPath | undefined {
  if (connection) {
    const { peer, localAddress, localPort } = connection;
    const protocol = actor.sshPeer ? "SSH" : "HTTP";
    return { address: peer, hostAddresses: [localAddress], port: localPort, protocol, user: actor.user };
  }
  if (!actor.sshPeer) return undefined;
  // Only the caller's end is known, so any address of this host may be the other.
  const hostAddresses = Object.values(networkInterfaces()).flatMap((entries = []) =>
    entries.map(({ address }) => address),
  );
  return { address: actor.sshPeer, hostAddresses, protocol: "SSH", user: actor.user };
}

function endsOf({ address, hostAddresses }: CallerPath): { peer: Addresses; host: Addresses } {
  return { peer: addressesOf([address.replace(/^::ffff:/i, "")]), host: addressesOf(hostAddresses) };
}

function overTailnet(context: Context): CallerPath | undefined {
  const caller = callerPath(context);
  return caller && Object.values(endsOf(caller)).some((end) => overlaps(end, TAILNET_RANGES)) ? caller : undefined;
}

/** For a change whose effect is unknown. Undefined unless the caller's connection runs over the tailnet. */
export function mayCutCaller(context: Context, reason: string): string | undefined {
  const caller = overTailnet(context);
  return (
    caller && `This change may cut your own ${caller.protocol} path from ${caller.address} to this host: ${reason}`
  );
}

function roleOf(device: Device, caller: CallerPath, isOverTailnet: boolean): string | undefined {
  const { peer, host } = endsOf(caller);
  const own = addressesOf(device.addresses);
  if (overlaps(own, host)) return "this host";
  if (overlaps(own, peer)) return "the device that you are connected from";
  const subnets = addressesOf(servedRoutes(device).filter((route) => !isDefaultRoute(route)));
  const carries = isOverTailnet && (overlaps(subnets, host) || overlaps(subnets, peer));
  return carries ? "a subnet router between you and this host" : undefined;
}

/** For a change that takes devices off the tailnet: whether the caller's own connection runs through one of them. */
export function disconnects(context: Context, ...devices: Device[]): Assessment {
  const caller = callerPath(context);
  const isOverTailnet = overTailnet(context) !== undefined;
  const warnings = devices.flatMap((device) => {
    const role = caller && roleOf(device, caller, isOverTailnet);
    return role ? [`This change cuts your own ${caller.protocol} path: ${describeDevice(device)} is ${role}.`] : [];
  });
  return { risks: warnings.map((text) => risk("lock_out", text)), warnings, cutsCaller: warnings[0] };
}

/** Like `disconnects`, for the devices that pass a test. */
export async function disconnectsAll(context: Context, test: (device: Device) => boolean): Promise<Assessment> {
  if (!callerPath(context)) return {};
  const devices = await attempt(() => backendOf(context).devices());
  if (devices instanceof Failure) return { cutsCaller: mayCutCaller(context, "the devices could not be read.") };
  return disconnects(context, ...devices.filter(test));
}

/** Whether the caller is connected from one of these devices, or might be. */
export async function mayBeCaller(context: Context, ids: readonly string[]): Promise<boolean> {
  const caller = overTailnet(context);
  if (!caller) return false;
  const devices = await attempt(() => backendOf(context).devices());
  if (devices instanceof Failure) return true;
  return devices.some(
    ({ nodeId, addresses }) => ids.includes(nodeId) && overlaps(addressesOf(addresses), endsOf(caller).peer),
  );
}
