import { isIPv4 } from "node:net";
import type { ClientSource } from "../../routes/client-source.js";
import { parseAddress } from "../../systems/proxy/allow-from.js";
import type { RequestHead } from "./headers.js";

/** One spelling for each address. Undefined when the text is none. */
export function plainAddress(text: string): string | undefined {
  return isIPv4(text) ? text : parseAddress(text)?.toString();
}

/**
 * The client's address, from the one place that the transport vouches for. `peer` is the other end of the connection.
 * A request without the transport's header did not come through it, so its peer is its client.
 */
export function clientOf(source: ClientSource | undefined, head: RequestHead, peer?: string): string | undefined {
  if (source === undefined) return undefined;
  if (source === "socket" || source === "proxy-protocol") return peer;
  const given = source === "cf-connecting-ip" ? head.connectingIp : head.forwardedFor;
  // A proxy appends the address that it saw. What stands before that came from the client.
  const last = source === "x-forwarded-for" ? given?.slice(given.lastIndexOf(",") + 1) : given;
  return last === undefined ? peer : plainAddress(last.trim());
}

/** What limits count by. One IPv6 subscriber has a whole /64 to choose addresses from. */
export function subscriberOf(client = ""): string {
  if (!client.includes(":")) return client;
  return parseAddress(client)?.toByteArray().slice(0, 8).join() ?? client;
}
