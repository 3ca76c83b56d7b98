import type { Context } from "../../../../changes/context.js";
import { checkFeature } from "../../../../changes/guard/guard.js";
import { checkTarget } from "../../../../changes/guard/targets.js";
import { checkAssignedHost } from "../../route-target.js";
import { audienceOf, isServer, listenAddress, PROXY_TYPES, type Section } from "./section.js";

/** Holds to the guard whatever is new in a section. */
export async function checkGuard(context: Context, before: Section, after: Section): Promise<void> {
  const { instance } = context;
  const changed = (...keys: string[]): boolean => keys.some((key) => before[key] !== after[key]);
  if (isServer(after)) {
    const sendsHost = after.type === "http" ? after.hostoverride : undefined;
    const endpoint = { host: after.host ?? "", port: Number(after.port) };
    if (changed("host", "port", "type", "hostoverride")) await checkTarget(context, endpoint, sendsHost);
    if (changed("keys")) checkAssignedHost(instance, "i2pd");
    return;
  }
  if (PROXY_TYPES.includes(after.type ?? "") && changed("type", "outproxy")) {
    checkFeature(instance, "tunnel.socks-proxy", `With ${after.type}, callers choose the hosts that they reach.`);
  }
  if (audienceOf(after) === "lan" && changed("address", "port", "type", "destination")) {
    checkFeature(
      instance,
      "tunnel.lan-listener",
      `A tunnel that listens on ${listenAddress(after)} is open to the network.`,
    );
  }
}
