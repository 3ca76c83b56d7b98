// Turns a plan into requests, and holds each to the guard and to a rate. One `Sender` serves one round of probes, and
// reads what the round needs only once.

import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { createSecureContext, type SecureContext } from "node:tls";
import ipaddr from "ipaddr.js";
import type { Context } from "../../changes/context.js";
import { checkTarget, isTargetAllowed, isThisMachine } from "../../changes/guard/targets.js";
import { type Endpoint, joinHostPort, reachable } from "../../formats/address.js";
import { cached } from "../../formats/maps.js";
import { systemAuthorities } from "../../host/handshake.js";
import { readText } from "../../instance/files.js";
import { hostNameOf } from "../../routes/match.js";
import type { Plan, Sent } from "./plan.js";
import { type Answer, type Request, send, TIMEOUT_MS } from "./request.js";

const BURST = 10;
const SPACING_MS = 200;

/** For each URL that this process has asked lately, when its allowance is whole again. */
const busyUntil = new Map<string, number>();

/** After a burst, a URL is asked once in `SPACING_MS`, however often a tool is called. */
async function waitForTurn({ endpoint, http }: Request): Promise<void> {
  const key = `${endpoint.host} ${endpoint.port} ${http?.host} ${http?.path}`;
  const now = performance.now();
  if (busyUntil.size > 10_000) for (const [own, time] of busyUntil) if (time < now) busyUntil.delete(own);
  const until = Math.max(busyUntil.get(key) ?? now, now) + SPACING_MS;
  busyUntil.set(key, until);
  const wait = until - now - BURST * SPACING_MS;
  if (wait > 0) await sleep(wait);
}

/** Empty when the name does not resolve in time. IPv4 comes first, since more networks carry it. */
async function addressesOf(host: string): Promise<string[]> {
  if (isIP(host)) return [host];
  if (host.endsWith(".invalid")) return [];
  // Browsers and curl answer these names themselves.
  if (host === "localhost" || host.endsWith(".localhost")) return ["127.0.0.1", "::1"];
  const asked = lookup(host, { all: true }).catch(() => []);
  const found = await Promise.race([asked, sleep(TIMEOUT_MS, [], { ref: false })]);
  return found.toSorted((a, b) => a.family - b.family).map(({ address }) => address);
}

export class Sender {
  readonly #context: Context;
  readonly #addresses = new Map<string, Promise<string[]>>();
  readonly #trusted = new Map<string, Promise<SecureContext>>();

  constructor(context: Context) {
    let reserved: ReturnType<Context["registry"]["reservedEndpoints"]> | undefined;
    const reservedEndpoints = () => (reserved ??= context.registry.reservedEndpoints(context.instance));
    this.#context = { ...context, registry: { ...context.registry, reservedEndpoints } };
  }

  async send(request: Request): Promise<Answer> {
    await waitForTurn(request);
    this.#context.signal?.throwIfAborted();
    return send(request);
  }

  /** Whether the guard would let a new route lead there. */
  mayCall(endpoint: Endpoint, host?: string): Promise<boolean> {
    return checkTarget(this.#context, endpoint, host && hostNameOf(host)).then(
      () => true,
      () => false,
    );
  }

  #resolve(host: string): Promise<string[]> {
    return cached(this.#addresses, host, () => addressesOf(host));
  }

  /** The CAs of this machine, and one more from a file. */
  #trust(caFile = ""): Promise<SecureContext> {
    const { instance } = this.#context;
    return cached(this.#trusted, caFile, async () => {
      const files = [caFile, instance.env.NODE_EXTRA_CA_CERTS].flatMap((file) => (file ? instance.path(file) : []));
      const own = await Promise.all(files.map((file) => readText(file).catch(() => undefined)));
      const ca = [...(await systemAuthorities(instance.env.SSL_CERT_FILE)), ...own.flatMap((it) => it?.text ?? [])];
      return createSecureContext({ ca, allowPartialTrustChain: true });
    });
  }

  /**
   * Whoever makes a route chooses its name, and a name can point anywhere. So an entry is called only on a public
   * address, on the server that the owner's settings name for it, on this machine, or where the guard allows targets.
   */
  async #mayEnter(endpoint: Endpoint, { row, http }: Plan): Promise<boolean> {
    const { host, port } = endpoint;
    if (isThisMachine(host)) return this.mayCall({ host: "localhost", port }, http?.host);
    if (ipaddr.process(host).range() === "unicast" || isTargetAllowed(this.#context.instance, endpoint)) return true;
    return row.server !== undefined && (await this.#resolve(row.server)).includes(host);
  }

  /** Where the entry is called, or why it is not. The address that was checked is the one that is used. */
  async #entryOf(plan: Plan): Promise<Endpoint | string> {
    const { row, host, port = 0, notAtEntry } = plan;
    if (notAtEntry) return notAtEntry;
    if (row.listener) return reachable({ host: row.listener.hosts[0] ?? host, port: row.listener.port });
    const [address] = await this.#resolve(host);
    if (address === undefined) return `${host} does not resolve here`;
    const endpoint = { host: address, port };
    if (await this.#mayEnter(endpoint, plan)) return endpoint;
    return `${host} is at ${joinHostPort(address, port)}, which guard.allowTargets does not cover`;
  }

  /** The request of a visitor, or why none can be sent from here. */
  async toEntry(plan: Plan, path = plan.http?.path): Promise<Request | string> {
    const endpoint = await this.#entryOf(plan);
    if (typeof endpoint === "string") return endpoint;
    const http = plan.http && { host: plan.http.host, path: path ?? "/" };
    // Where bytes are passed on, the name in the handshake is all that the router behind them can choose by.
    const serverName = http && isIP(plan.host) ? hostNameOf(http.host).replace(/^\[|\]$/g, "") : plan.host;
    return { endpoint, http, tls: plan.tls ? { serverName, trusted: await this.#trust() } : undefined };
  }

  /** The request that a route of the row would send to its target. */
  async asSent(plan: Plan, { route, endpoint, host, path, tls, handshake, isHttp }: Sent): Promise<Request> {
    const named = handshake ? (handshake.serverName ?? endpoint.host) : host;
    const endsHttp = route.handshake !== undefined && route.host !== undefined;
    return {
      endpoint,
      proxyProtocol: route.proxyProtocol,
      tls:
        tls && isHttp
          ? { serverName: named.replace(/(?<!:.*):\d+$/, ""), trusted: await this.#trust(handshake?.verify?.caFile) }
          : undefined,
      http: isHttp ? { host, path, forwardedProto: endsHttp ? (plan.tls ? "https" : "http") : undefined } : undefined,
    };
  }
}
