import type { Instance } from "../../instance/instance.js";
import type { OnUnread, Receiver, RouteSource } from "../route-source.js";
import { OwnAddresses } from "./addresses.js";
import { namedProxies } from "./proxies.js";
import { listenerAt, outcomesFor, proxyRows, routerOf } from "./proxy-rows.js";
import type { Listener } from "./proxy-rules.js";

/** Of each named proxy that can be read. */
export async function allListeners(instance: Instance, onUnread?: OnUnread): Promise<Listener[]> {
  const readings = namedProxies(instance).map((proxy) =>
    proxy.read().catch((error: unknown) => onUnread?.(proxy.name, error)),
  );
  return (await Promise.all(readings)).flatMap((reading) => reading?.listeners ?? []);
}

export async function receivers(instance: Instance, onUnread?: OnUnread): Promise<Receiver[]> {
  const listeners = await allListeners(instance, onUnread);
  const addresses = new OwnAddresses();
  return listeners.map((listener) => ({
    router: routerOf(listener),
    source: listener.proxy,
    port: listener.port,
    listensAt: (host) => listenerAt(listeners, { host, port: listener.port }, addresses) === listener,
  }));
}

export function sources(instance: Instance): RouteSource[] {
  return namedProxies(instance).map((proxy) => ({
    name: proxy.name,
    isChangedBy: () => false,
    async read(context) {
      const [{ listeners }, all] = await Promise.all([proxy.read(), allListeners(instance)]);
      const outcomeOf = await outcomesFor(context, all);
      const rows = listeners.flatMap((listener) => proxyRows(listener, outcomeOf));
      return { before: rows, after: rows };
    },
  }));
}
