import { type Endpoint, isLoopback } from "../../formats/address.js";
import { appendTo, cached } from "../../formats/maps.js";
import type { Instance } from "../../instance/instance.js";
import type { Caller } from "../../routes/route.js";
import type { OnUnread } from "../route-source.js";
import { OwnAddresses } from "./addresses.js";
import { ContainerNetworks } from "./containers/networks.js";
import { runningContainers } from "./docker.js";
import { type NamedProxy, namedProxies, type ProxyReading } from "./proxies.js";
import type { Listener } from "./proxy-rules.js";

export type Reading = ProxyReading & { source: NamedProxy["name"] };

/** The ports of all the proxies on this machine, in containers or not. */
export class Listeners {
  readonly readings: readonly Reading[];
  readonly all: Listener[];
  readonly networks: ContainerNetworks;
  readonly addresses = new OwnAddresses();
  readonly #byPort = new Map<number, { host: string; listener: Listener }[]>();
  readonly #byInside = new Map<string, Listener>();
  readonly #answers = new Map<number, Map<string, Listener[]>>();

  constructor(readings: readonly Reading[], networks: ContainerNetworks) {
    this.readings = readings;
    this.networks = networks;
    this.all = readings.flatMap(({ listeners }) => listeners);
    for (const listener of this.all) {
      for (const host of listener.addresses) appendTo(this.#byPort, listener.port, { host, listener });
      const inside = listener.container?.inside;
      if (inside) cached(this.#byInside, `${inside.host} ${inside.port}`, () => listener);
    }
  }

  #find({ host, port }: Endpoint): Listener[] {
    if (this.networks.isThisMachine(host, this.addresses)) {
      return this.addresses.reached(this.#byPort.get(port) ?? [], host).map(({ listener }) => listener);
    }
    const meant = this.networks.meantBy(host);
    // Replicas of one service are alike. Containers of several projects are not.
    if (new Set(meant.map(({ image, labels }) => `${image} ${labels["com.docker.compose.project"]}`)).size > 1)
      return [];
    return meant.flatMap(({ networkOwner }) => this.#byInside.get(`${networkOwner} ${port}`) ?? []);
  }

  /** The listener that gets a connection. */
  at(endpoint: Endpoint): Listener | undefined {
    const byHost = cached(this.#answers, endpoint.port, () => new Map<string, Listener[]>());
    return cached(byHost, endpoint.host, () => this.#find(endpoint))[0];
  }

  /** The addresses from which a listener may see a caller's connection come. None when that is not known. */
  addressesOf({ endpoint, connector, dialledFrom }: Caller, listener: Listener): string[] {
    if (!endpoint) return [];
    const { networks } = this;
    const inside = listener.container?.inside && networks.named(listener.container.inside.host);
    const ownNetworks = inside?.attachments ?? [];
    if (isLoopback(endpoint.host)) {
      // Docker passes such a connection on from its gateway.
      if (inside) return ownNetworks.flatMap(({ gateway }) => gateway ?? []);
      const hasFamily = (address: string): boolean =>
        listener.addresses.some((own) => own.includes(":") === address.includes(":"));
      return this.addresses.resolve(endpoint.host).filter(hasFamily).map(sourceFor);
    }
    const callers = dialledFrom ? [networks.named(dialledFrom) ?? []].flat() : networks.running(connector ?? "");
    const isDirect = !networks.isThisMachine(endpoint.host, this.addresses);
    if (callers.length === 0) return inside ? [] : this.addresses.resolve(endpoint.host);
    if (inside && !isDirect) return [];
    return callers.flatMap((caller) => {
      if (caller.networkOwner === inside?.name) return [];
      const shared = networks
        .attachmentsOf(caller)
        .filter(({ network }) => !inside || ownNetworks.some((own) => own.network === network));
      return shared.flatMap(({ addresses }) => addresses);
    });
  }
}

/** A connection to any address of 127.0.0.0/8 comes from this one. */
const sourceFor = (address: string): string => (address.includes(":") ? address : "127.0.0.1");

/** Of each named proxy that can be read. */
export async function readListeners(instance: Instance, onUnread?: OnUnread): Promise<Listeners> {
  const readings = namedProxies(instance).map((proxy) =>
    proxy.read().then(
      (reading) => [{ ...reading, source: proxy.name }],
      (error: unknown) => {
        onUnread?.(proxy.name, error);
        return [];
      },
    ),
  );
  // When Docker does not answer, the reading of its proxies reports that.
  const containers = await runningContainers({ instance }).catch(() => []);
  return new Listeners((await Promise.all(readings)).flat(), new ContainerNetworks(containers));
}
