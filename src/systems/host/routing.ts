import type { Instance } from "../../instance/instance.js";
import type { OnUnread, Receiver, RouteSource } from "../route-source.js";
import { readListeners } from "./listeners.js";
import { namedProxies } from "./proxies.js";
import { outcomesFor, proxyRows, routerOf } from "./proxy-rows.js";

export async function receivers(instance: Instance, onUnread?: OnUnread): Promise<Receiver[]> {
  const all = await readListeners(instance, onUnread);
  return all.readings.flatMap(({ source, listeners }) =>
    listeners.flatMap((listener) =>
      [...new Set([listener.port, listener.container?.inside?.port ?? listener.port])].map((port) => ({
        router: routerOf(listener),
        source,
        port,
        holdsPort: source === "Traefik" || listener.container?.inside !== undefined,
        listensAt: (host: string) => all.at({ host, port }) === listener,
      })),
    ),
  );
}

export function sources(instance: Instance): RouteSource[] {
  return namedProxies(instance).map((proxy) => ({
    name: proxy.name,
    isChangedBy: () => false,
    async read(context) {
      const [{ listeners }, all] = await Promise.all([proxy.read(), readListeners(instance)]);
      const outcomeOf = await outcomesFor(context, all);
      const rows = listeners.flatMap((listener) => proxyRows(listener, all, outcomeOf));
      return { before: rows, after: rows };
    },
  }));
}
