// Where this machine's containers and proxies name a host or a port: for `network_search`, and for the warning that a
// proxy still leads to a backend's old port.

import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import { type Endpoint, joinHostPort, normalizeHost } from "../../formats/address.js";
import { distinct } from "../../formats/maps.js";
import type { Searchable, SearchObject } from "../search-source.js";
import type { Container } from "./docker.js";
import { type Listeners, readListeners } from "./listeners.js";
import { inContainer } from "./proxy-rows.js";
import { type Listener, type Target, targetName } from "./proxy-rules.js";

/** "nginx in the container web, at /etc/nginx/nginx.conf:12" */
function whereIn(listener: Listener, place: string | undefined, router?: string): string {
  const proxy = `${listener.proxy}${router ? ` router ${router}` : ""}${inContainer(listener)}`;
  return place ? `${proxy}, at ${place}` : proxy;
}

function upstreamsOf({ all }: Listeners): { where: string; target: Target | string }[] {
  const found = all.flatMap((listener) =>
    listener.rules.flatMap(({ outcome, name }) =>
      (outcome.kind === "upstream" ? outcome.targets : []).map((target) => ({
        where: whereIn(listener, typeof target === "string" ? undefined : target.place, name),
        target,
      })),
    ),
  );
  return distinct(found, ({ where, target }) => `${where} ${targetName(target)}`);
}

function containerObject({ name, service, image, attachments, exposed, published }: Container): SearchObject {
  const aliases = attachments
    .flatMap(({ names }) => names)
    .filter((own) => own !== name.toLowerCase() && own !== service);
  return {
    object: `container ${name}`,
    fields: {
      name,
      service,
      image,
      aliases: distinct(aliases),
      addresses: attachments.flatMap(({ addresses }) => addresses),
      containerPorts: exposed,
      published: published.map(({ host, port }) => joinHostPort(host, port)),
    },
  };
}

export async function searchable({ instance }: Context): Promise<Searchable> {
  const unknown: string[] = [];
  const listeners = await readListeners(instance, (_source, error) => unknown.push(messageOf(error)));
  const listening = listeners.all.filter(({ unread }) => !unread);
  const objects = [
    ...listeners.networks.all.map(containerObject),
    ...upstreamsOf(listeners).map(({ where, target }) => ({ object: where, fields: { upstream: targetName(target) } })),
    ...listening.map((own) => ({
      object: whereIn(own, own.place),
      fields: { listenPort: own.container?.inside?.port ?? own.port },
    })),
  ];
  return { objects, unknown };
}

/** A warning for each line of a proxy that leads to one of these targets. A proxy that cannot be read gives none. */
export async function stillLeadingTo({ instance }: Context, targets: readonly Endpoint[]): Promise<string[]> {
  const listeners = await readListeners(instance);
  const { networks, addresses } = listeners;
  const machineOf = (host: string): string =>
    networks.isThisMachine(host, addresses) ? "" : (networks.meantBy(host)[0]?.name ?? normalizeHost(host));
  const isOld = ({ host, port }: Endpoint): boolean =>
    targets.some((old) => old.port === port && machineOf(old.host) === machineOf(host));
  return upstreamsOf(listeners)
    .filter(({ target }) => typeof target !== "string" && isOld(target))
    .map(
      ({ where, target }) =>
        `${targetName(target)} is still the target of ${where}. If that backend moves, change it there too.`,
    );
}
