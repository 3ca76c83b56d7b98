// What a host name means depends on who asks. In a container, localhost is that container, and "db" is whichever
// container has that name in one of its networks. A target is translated here into what this machine would call it: a
// container's own name, which no other has, or host.docker.internal.

import { isLoopback, normalizeHost, reachable } from "../../../formats/address.js";
import { appendTo } from "../../../formats/maps.js";
import type { OwnAddresses } from "../addresses.js";
import type { Attachment, Container } from "../docker.js";
import type { Target } from "../proxy-rules.js";

export const DOCKER_HOST = "host.docker.internal";

/** The programs that bring requests from outside to a container's name. */
const CONNECTORS = ["cloudflared", "frpc", "ngrok", "zrok", "tailscale"];

export class ContainerNetworks {
  readonly all: readonly Container[];
  readonly #byName = new Map<string, Container>();
  readonly #byHost = new Map<string, { container: Container; network: string }[]>();
  readonly #byOwner = new Map<string, Container[]>();
  readonly #bySoftware = new Map<string, Container[]>();
  readonly #gateways = new Set<string | undefined>();

  constructor(containers: readonly Container[]) {
    this.all = containers;
    for (const container of containers) {
      this.#byName.set(container.name.toLowerCase(), container);
      appendTo(this.#byOwner, container.networkOwner, container);
      for (const name of new Set(container.software)) appendTo(this.#bySoftware, name, container);
      for (const { network, names, addresses, gateway } of container.attachments) {
        const qualified = names.map((name) => `${name}.${network.toLowerCase()}`);
        for (const host of [...names, ...qualified, ...addresses]) appendTo(this.#byHost, host, { container, network });
        this.#gateways.add(gateway);
      }
    }
  }

  named(name: string): Container | undefined {
    return this.#byName.get(name.toLowerCase());
  }

  /** The containers in which a program runs with a network other than this machine's. */
  running(program: string): Container[] {
    return (this.#bySoftware.get(program) ?? []).filter(({ sharesHostNetwork }) => !sharesHostNetwork);
  }

  ownerOf(container: Container): Container {
    return this.named(container.networkOwner) ?? container;
  }

  /** The containers that have one localhost with this one, itself included. */
  sharingWith({ networkOwner }: Container): Container[] {
    return this.#byOwner.get(networkOwner) ?? [];
  }

  attachmentsOf(container: Container): Attachment[] {
    return this.ownerOf(container).attachments;
  }

  /** Those with this name or address in a network of one of the callers; without callers, in any. */
  #answeringTo(host: string, callers?: readonly Container[]): Container[] {
    const networks = callers?.flatMap((caller) => this.attachmentsOf(caller).map(({ network }) => network));
    const found = (this.#byHost.get(host) ?? []).filter(({ network }) => networks?.includes(network) ?? true);
    return [...new Set(found.map(({ container }) => container))];
  }

  /** The containers that a route's target may mean. Two Compose projects may each have a service "db". */
  meantBy(written: string): Container[] {
    const host = normalizeHost(written);
    const exact = this.named(host);
    if (exact) return [exact];
    const connectors = CONNECTORS.flatMap((program) => this.running(program));
    const near = this.#answeringTo(host, connectors);
    return near.length > 0 ? near : this.#answeringTo(host);
  }

  /** A container that has the machine's own name is meant before the machine. */
  isThisMachine(host: string, addresses: OwnAddresses): boolean {
    return isLoopback(host) || (!this.named(host) && addresses.resolve(host).length > 0);
  }

  /** A target that is written in a container's configuration, as this machine would call it. Replicas give several. */
  translate(target: Target, caller: Container): Target[] {
    if (caller.sharesHostNetwork) return [target];
    const as = (host: string): Target => ({ ...target, host, written: target.host });
    if (isLoopback(reachable(target).host)) return [as(caller.networkOwner)];
    const host = caller.extraHosts.get(target.host) ?? target.host;
    if (host === "host-gateway" || this.#gateways.has(host)) return [as(DOCKER_HOST)];
    const found = this.#answeringTo(host, [caller]);
    if (found.length > 0) return found.map(({ name }) => as(name));
    const [apart] = this.#answeringTo(host);
    if (!apart) return [as(host)];
    const reason = `the containers ${caller.name} and ${apart.name} share no network`;
    const fix = `Connect ${caller.name} and ${apart.name} to one Docker network.`;
    return [{ ...target, unreachable: { reason, fix } }];
  }
}
