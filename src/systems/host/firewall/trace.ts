import { joinHostPort } from "../../../formats/address.js";
import { brokenHop, type Hop, type Leg, okHop, unknownHop, usesTls } from "../../trace-source.js";
import type { Firewall } from "./firewall.js";
import { judge, type Listener } from "./rows.js";
import type { Verdict } from "./verdict.js";

function hopOf({ firewall, firewallDetail = "" }: Verdict, port: number, sentOn: string): Hop {
  if (firewall === "open") return okHop("firewall", `The firewall lets every caller in${sentOn}.`);
  if (firewall === "limited") return okHop("firewall", `The firewall lets some callers in${sentOn}. ${firewallDetail}`);
  if (firewall === "unknown") return unknownHop("firewall", firewallDetail);
  const fix = `Allow port ${port} in the firewall, if other machines are meant to reach it.`;
  return brokenHop("firewall", `The firewall lets no other machine in at port ${port}.`, fix);
}

/** The way of a caller from another machine: to the socket, or to where the firewall forwards it. */
export function firewallLeg(firewall: Firewall, url: URL, listener: Listener, atSocket?: Leg): Leg | undefined {
  const { ways, verdict } = judge(firewall, listener, () => true, false);
  const { protocol, port } = listener;
  const { to } = ways.flatMap(({ attempt }) => attempt.ends).find((end) => end.to) ?? {};
  if (to && "unknown" in to)
    return { hops: [unknownHop("firewall", `Where it is forwarded is unknown: ${to.unknown}.`)] };
  const endpoint = to && { host: to.address, port: to.port ?? port };
  const hop = hopOf(verdict, port, endpoint ? `, and forwards to ${joinHostPort(endpoint.host, endpoint.port)}` : "");
  // A published port has a socket too, by which the trace knows its container.
  if (atSocket && (!endpoint || !firewall.interfaces.isOwn(endpoint.host)))
    return { ...atSocket, hops: [hop, ...atSocket.hops] };
  if (!endpoint) return undefined;
  const tls = /^(http|ws)/.test(url.protocol) ? usesTls(url) : undefined;
  const next = [{ endpoint, host: url.hostname, path: url.pathname || "/", tls, fromOutside: true }];
  return { hops: [hop], next: protocol === "tcp" ? next : undefined, fallback: atSocket?.fallback };
}
