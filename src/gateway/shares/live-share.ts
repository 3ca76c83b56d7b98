import type { Server, Socket } from "node:net";
import { messageOf } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { logLine } from "../../secrets/scrub.js";
import { parseAddress } from "../../systems/proxy/allow-from.js";
import type { HostRoute } from "../../systems/proxy/route-table.js";
import { moveLinks } from "../../systems/proxy/shares/links.js";
import type { Guests, Share } from "../../systems/proxy/shares/records.js";
import type { ShareStatus } from "../../systems/proxy/shares/status.js";
import { Router } from "../builtin/router.js";
import { Servers } from "../builtin/servers.js";
import type { Visit } from "../engine.js";
import { type Listener, listenAt } from "../listener.js";
import { GuestGate } from "./guest-gate.js";
import { readProxyHeaders } from "./proxy-protocol.js";
import type { QuickTunnel } from "./quick-tunnel.js";
import { VisitCounter } from "./visit-counter.js";

/** The backend is asked as a browser on this machine would ask it, so that a dev server needs no setting for the share. */
function routeOf({ name, port, allowFrom, rateLimit }: Share): HostRoute {
  return { host: name, path: "/", target: port, hostHeader: `localhost:${port}`, allowFrom, rateLimit };
}

/** A cloud machine's private address is often reached from the internet too, through address translation. */
function dropIfFromInternet(socket: Socket): void {
  if (parseAddress(socket.remoteAddress ?? "")?.range() === "unicast") socket.destroy();
}

/** One share in the running gateway: its listener, its gate and its quick tunnel, if it has one. */
export class LiveShare {
  readonly #gate: GuestGate;
  readonly #router: Router;
  readonly #servers: Servers;
  readonly #counter: VisitCounter;
  readonly #proxiedClients = new WeakMap<object, string | undefined>();
  #share: Share;
  #guests: Guests | undefined;
  #listeners: Listener[] = [];
  #quick: QuickTunnel | undefined;
  #problem: string | undefined;

  private constructor(instance: Instance, share: Share, counter: VisitCounter, record: (visit: Visit) => void) {
    this.#share = share;
    this.#counter = counter;
    this.#gate = new GuestGate(share, counter);
    const peers = share.clientSource === "proxy-protocol" ? this.#proxiedClients : undefined;
    const routes = [routeOf(share)];
    this.#router = new Router({ instance, routes, record, trustForwarded: false, gate: this.#gate, peers });
    this.#servers = new Servers(this.#router, record);
  }

  static async create(instance: Instance, share: Share, record: (visit: Visit) => void): Promise<LiveShare> {
    return new LiveShare(instance, share, await VisitCounter.open(instance, share), record);
  }

  /** Whether this is the share that it was made for, and not a later one of that name. */
  serves({ changeId }: Share): boolean {
    return changeId === this.#share.changeId;
  }

  /** Opens it if it is not open yet, and cuts whoever may no longer come in. */
  async update(instance: Instance, share: Share, guests: Guests | undefined): Promise<void> {
    if (guests !== this.#guests) {
      const removed = this.#gate.setGuests((this.#guests = guests));
      for (const exchange of this.#router.underWay)
        if (removed.has(exchange.guest)) exchange.cut("The guest was removed.");
    }
    if (share !== this.#share) this.#router.update(instance, [routeOf((this.#share = share))]);
    if (this.#listeners.length === 0) await this.#open(instance);
  }

  #createServer(): Server {
    const { tls, clientSource, transport } = this.#share;
    const server = this.#servers.behindTunnel(tls);
    if (transport.type === "lan") server.on("connection", dropIfFromInternet);
    return clientSource === "proxy-protocol" ? readProxyHeaders(server, this.#proxiedClients) : server;
  }

  async #open(instance: Instance): Promise<void> {
    const { listenPort, transport } = this.#share;
    try {
      for (const host of new Set(["127.0.0.1", ...(transport.type === "lan" ? [transport.address] : [])])) {
        this.#listeners.push(await listenAt(host, listenPort, this.#createServer()));
      }
      this.#problem = undefined;
    } catch (error) {
      for (const listener of this.#listeners.splice(0)) listener.close();
      this.#problem = `Its listener cannot be opened: ${messageOf(error)}.`;
      return;
    }
    if (transport.type !== "quick") return;
    const { QuickTunnel } = await import("./quick-tunnel.js");
    this.#quick = new QuickTunnel(instance, listenPort, (url) => {
      moveLinks(instance, this.#guests?.links ?? [], url).catch((error: unknown) => logLine(messageOf(error)));
    });
  }

  async status(): Promise<ShareStatus> {
    await this.#counter.save();
    const own = { name: this.#share.name, listening: this.#listeners.length > 0, problem: this.#problem };
    return { ...own, ...(await this.#quick?.status()) };
  }

  async close(): Promise<void> {
    for (const exchange of this.#router.underWay) exchange.cut("The share was closed.");
    for (const listener of this.#listeners.splice(0)) listener.close();
    this.#servers.connections.stop();
    await Promise.all([this.#quick?.stop(), this.#counter.save()]);
  }
}
