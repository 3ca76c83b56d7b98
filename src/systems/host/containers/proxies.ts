// Reads the proxies that run in containers. Each is first read as if it ran on this machine. Then its listeners are
// moved to the ports at which Docker publishes them, and its targets are translated out of its networks.

import pMap from "p-map";
import { Failure, messageOf } from "../../../errors.js";
import { isLoopback } from "../../../formats/address.js";
import { appendTo, distinct } from "../../../formats/maps.js";
import type { Instance } from "../../../instance/instance.js";
import { ownPortOf, sensitiveProgram } from "../../../routes/sensitive.js";
import { scrubText } from "../../../secrets/scrub.js";
import { readContainedCaddy } from "../caddy/read.js";
import type { Container } from "../docker.js";
import { readContainedNginx } from "../nginx/contained.js";
import { ALL, type Listener, unknown, withTargets } from "../proxy-rules.js";
import { withRepositories } from "../repositories.js";
import { readTraefikLabels } from "../traefik/contained.js";
import { ContainerFiles } from "./files.js";
import type { ContainerNetworks } from "./networks.js";
import type { ProxyName } from "./software.js";

type Reader = (files: ContainerFiles, container: Container, networks: ContainerNetworks) => Promise<Listener[]>;

const READERS: Partial<Record<ProxyName, Reader>> = {
  nginx: readContainedNginx,
  Caddy: readContainedCaddy,
  Traefik: readTraefikLabels,
};

/** One listener for each port at which Docker publishes this one, or one without addresses if there is none. */
function asPublished(listener: Listener, container: Container, networks: ContainerNetworks): Listener[] {
  const { name, image, networkOwner, sharesHostNetwork } = container;
  if (sharesHostNetwork) return [{ ...listener, container: { name, image } }];
  const addressesByPort = new Map<number, string[]>();
  // Docker forwards to the container's address, where a listener on its loopback does not answer.
  const published = listener.addresses.every(isLoopback) ? [] : networks.ownerOf(container).published;
  for (const { protocol, privatePort, host, port } of published) {
    if (protocol === "tcp" && privatePort === listener.port) appendTo(addressesByPort, port, host);
  }
  if (addressesByPort.size === 0) addressesByPort.set(listener.port, []);
  const inside = { host: networkOwner, port: listener.port };
  return [...addressesByPort].map(([port, addresses]) => ({
    ...listener,
    addresses,
    port,
    container: { name, image, inside },
  }));
}

/** Connections come to a container's IPv4 address, so of several listeners at a port the one for every address gets them. */
function reachedListeners(listeners: readonly Listener[], { sharesHostNetwork }: Container): readonly Listener[] {
  if (sharesHostNetwork) return listeners;
  const isGeneral = ({ addresses }: Listener): number => Number(addresses.includes("0.0.0.0"));
  // Of those with one port, the last is kept.
  return distinct(
    listeners.toSorted((a, b) => isGeneral(a) - isGeneral(b)),
    ({ port }) => String(port),
  );
}

/** A container's listeners as this machine sees them. An admin console's port is a backend, and is not followed. */
export function seenFromOutside(
  listeners: readonly Listener[],
  container: Container,
  networks: ContainerNetworks,
): Listener[] {
  return reachedListeners(listeners, container)
    .filter(({ port }) => !ownPortOf(container.software, port))
    .map((listener) => withTargets(listener, (target) => networks.translate(target, container)))
    .flatMap((listener) => asPublished(listener, container, networks));
}

/** Stands for a proxy whose rules are not known, at each port that it may have. */
function unreadListeners(proxy: ProxyName, container: Container, owner: Container, why: string): Listener[] {
  const unread = `${proxy} in the container ${container.name} could not be read: ${why.replace(/\.$/, "")}`;
  const rules = [{ ...ALL, outcome: unknown(unread) }];
  // Docker lists the ports of a shared network with the container that owns it.
  const ports = container.exposed.length > 0 ? container.exposed : owner.exposed;
  return ports.map((port) => ({ proxy, addresses: ["0.0.0.0"], port, rules, unread }));
}

/** The listeners of the proxy in a container. One that cannot be read has an unknown target at each port. */
async function readContainedProxy(
  instance: Instance,
  container: Container,
  networks: ContainerNetworks,
): Promise<Listener[]> {
  const { proxy, id, software } = container;
  // Some images of admin consoles are served by nginx.
  if (!proxy || sensitiveProgram(...software)) return [];
  const files = new ContainerFiles(instance, id);
  try {
    const read = READERS[proxy];
    if (!read) throw new Failure("not_configured", "netwright reads only nginx, Caddy and Traefik.");
    const exists = async (path: string): Promise<boolean> => (await files.read(path)) !== undefined;
    return seenFromOutside(await withRepositories(await read(files, container, networks), exists), container, networks);
  } catch (error) {
    const listeners = unreadListeners(proxy, container, networks.ownerOf(container), scrubText(messageOf(error)));
    return seenFromOutside(listeners, container, networks);
  }
}

export async function readContainedProxies(
  instance: Instance,
  containers: readonly Container[],
  networks: ContainerNetworks,
): Promise<Listener[]> {
  const read = (container: Container): Promise<Listener[]> => readContainedProxy(instance, container, networks);
  return (await pMap(containers, read, { concurrency: 8 })).flat();
}
