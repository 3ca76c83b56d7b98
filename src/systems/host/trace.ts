import type { Context } from "../../changes/context.js";
import { normalizeHost } from "../../formats/address.js";
import { type Leg, portOf } from "../exposure-source.js";
import { OwnAddresses } from "./addresses.js";
import { publishedPorts, runningContainers } from "./docker.js";
import { allSockets, entryOf } from "./listening.js";

const system = "host";

/** A URL comes in here when it names this machine and a port at which something listens. */
export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const addresses = new OwnAddresses();
  if (addresses.resolve(host).length === 0) return undefined;
  const protocol = url.protocol === "udp:" ? "udp" : "tcp";
  const [sockets, containers] = await Promise.all([allSockets(context.instance), runningContainers(context)]);
  const atPort = [...sockets, ...publishedPorts(containers)].filter(
    (own) => own.protocol === protocol && own.port === port,
  );
  const [socket] = addresses.reached(atPort, host);
  if (!socket) return undefined;
  const tls = /^(http|ws)/.test(url.protocol) ? url.protocol.endsWith("s:") : undefined;
  return {
    hops: [{ hop: "rule", system, status: "ok", detail: `This machine takes it at ${entryOf(socket)}.` }],
    next: protocol === "tcp" ? { endpoints: [{ host, port }], host, path: url.pathname || "/", tls } : undefined,
    note: "Firewalls and routers are not read.",
  };
}
