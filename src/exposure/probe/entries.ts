import { isThisMachine } from "../../changes/guard/targets.js";
import { normalizeHost } from "../../formats/address.js";
import { cached } from "../../formats/maps.js";
import { coversHost } from "../../routes/match.js";
import type { SystemRoute } from "../../routes/route.js";
import { takes } from "../../routes/scope.js";
import { portOf, usesTls } from "../../systems/trace-source.js";
import type { Chain, Network } from "../network.js";
import { placeOf } from "./plan.js";

const places = new WeakMap<SystemRoute, ReturnType<typeof placeOf>>();
const entryOf = (route: SystemRoute): ReturnType<typeof placeOf> => cached(places, route, () => placeOf(route.entry));

/**
 * The routes that a URL passes, if it comes in at an entry of the map. With `system`, a trace has found that it comes in
 * there, and it may then lack the entry's port, or name a router of this machine by any of its names and ports.
 */
export function chainAt(network: Network, url: URL, system?: string): Chain | undefined {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const isHere = isThisMachine(host);
  const sent = { host, path: url.pathname || "/" };
  const request = { ...sent, inner: sent };

  function entersAt(route: SystemRoute): boolean {
    const { scheme, name, port: own } = entryOf(route);
    const isWeb = scheme === "http" || scheme === "https";
    if (system !== undefined && isWeb && route.listener) return true;
    const fitsScheme = isWeb ? usesTls(url) === (scheme === "https") : scheme === "tcp" && url.protocol !== "udp:";
    const fitsPort = own === port || (system !== undefined && isWeb && url.port === "");
    return fitsScheme && fitsPort && (coversHost(name, host) || (isHere && isThisMachine(name)));
  }
  const isTaker = (route: SystemRoute): boolean =>
    route.match ? network.router(route.match.router).pick(request).includes(route) : takes(route, request);
  // The worst shortcoming comes first.
  const shortcomings = (route: SystemRoute): string =>
    [entryOf(route).port !== port, route.isSocket, route.live === false, route.match?.host === "*"]
      .map((has) => (has ? 1 : 0))
      .join("");

  const [route] = network.routes
    .filter(
      (own) => own.system === (system ?? own.system) && (!own.refuses || own.listener) && entersAt(own) && isTaker(own),
    )
    .toSorted((a, b) => shortcomings(a).localeCompare(shortcomings(b)));
  return route && network.follow(route, request)[0];
}
