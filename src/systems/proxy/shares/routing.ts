import { stepsOf } from "../../../changes/step.js";
import type { Instance } from "../../../instance/instance.js";
import type { Route } from "../../../routes/route.js";
import { type Receiver, type RouteSource, isStepOf } from "../../route-source.js";
import { withAddressCheck } from "../allow-from.js";
import { guestsKind } from "./guests-kind.js";
import { type Guest, guestRecords, type Share, shareRecords } from "./records.js";
import { shareKind } from "./share-kind.js";
import { lanUrl, syncShares } from "./status.js";

const SOURCE = "the shares";
const UNKNOWN_QUICK_URL = "https://<random>.trycloudflare.com/";

const routerOf = ({ name }: Share): string => `share ${name}`;
const receiverOf = (share: Share): Receiver => ({ router: routerOf(share), port: share.listenPort, source: SOURCE });

export function shareReceivers(instance: Instance): Receiver[] {
  return shareRecords.scan(instance).records.map(receiverOf);
}

/** The way to the listener, where the gateway provides that itself. */
function wayIn(share: Share, quickUrl = UNKNOWN_QUICK_URL): Route[] {
  const { name, audience, transport, listenPort, clientSource } = share;
  if (transport.type === "route") return [];
  const own = transport.type === "lan" ? { entry: lanUrl(listenPort, transport), hop: "LAN listener" } : undefined;
  return [
    {
      audience,
      entry: own?.entry ?? quickUrl,
      hops: [own?.hop ?? "quick tunnel"],
      target: `127.0.0.1:${listenPort}`,
      endpoint: { host: "127.0.0.1", port: listenPort },
      object: { kind: shareKind.name, ref: { name } },
      tellsClient: clientSource,
    },
  ];
}

export function routesOfShare(share: Share, guests: readonly Guest[] = [], quickUrl?: string): Route[] {
  const { name, port, listenPort, rateLimit } = share;
  if (share.paused) return [];
  const gate: Route = {
    audience: "local",
    entry: `http://127.0.0.1:${listenPort}/`,
    hops: [routerOf(share)],
    target: `localhost:${port}`,
    endpoint: { host: "localhost", port },
    host: "localhost",
    object: { kind: shareKind.name, ref: { name } },
    match: { router: routerOf(share), by: "closest", host: "*", path: "/" },
    protection: share.public ? undefined : "guest links",
    checks: share.public ? {} : { "guest links": guests.map(({ link }) => String(link)) },
    settings: { rateLimit },
  };
  return [...wayIn(share, quickUrl), withAddressCheck(gate, share.allowFrom, share.clientSource)];
}

function guestsByShare(instance: Instance): Map<string, readonly Guest[] | undefined> {
  return new Map(guestRecords.scan(instance).records.map(({ name, guests }) => [name, guests]));
}

/** For the map, with what the gateway says of each. */
export async function servedShareRoutes(instance: Instance): Promise<Route[]> {
  const shares = shareRecords.scan(instance).records;
  const statuses = shares.length > 0 ? await syncShares(instance) : undefined;
  const guests = guestsByShare(instance);
  return shares.flatMap((share) => {
    const status = statuses?.find(({ name }) => name === share.name);
    const live = Boolean(status?.listening && (status.quick?.connected ?? true));
    const quickUrl = status?.quick?.url;
    return routesOfShare(share, guests.get(share.name), quickUrl).map((route) => ({ ...route, live }));
  });
}

export const shareSource: RouteSource = {
  name: SOURCE,
  isChangedBy: isStepOf(shareKind, guestsKind),
  async read({ instance }, steps) {
    const shares = new Map(shareRecords.scan(instance).records.map((share) => [share.name, share]));
    const guests = guestsByShare(instance);
    const urls = new Map(guestRecords.scan(instance).records.map(({ name, url }) => [name, url]));
    const routes = (): Route[] =>
      [...shares.values()].flatMap((share) => routesOfShare(share, guests.get(share.name), urls.get(share.name)));
    const before = routes();
    const receivers: Receiver[] = [];
    for (const { ref, after } of stepsOf(steps, guestsKind)) guests.set(ref.name, after?.guests);
    for (const { ref, after } of stepsOf(steps, shareKind)) {
      if (after && !shares.has(ref.name)) receivers.push(receiverOf({ ...ref, ...after }));
      if (after) shares.set(ref.name, { ...ref, ...after });
      else shares.delete(ref.name);
    }
    return { before, after: routes(), receivers };
  },
};
