import { existsSync } from "node:fs";
import type { Context } from "../../changes/context.js";
import { type Endpoint, splitHostPort } from "../../formats/address.js";
import { appendTo } from "../../formats/maps.js";
import { listeningSockets, procFolder, type Protocol, type Socket, unixListeners } from "../../host/socket-table.js";
import type { Route } from "../../routes/route.js";
import { OwnAddresses } from "./addresses.js";
import { ContainerNetworks } from "./containers/networks.js";
import { type Container, containerAt } from "./docker.js";
import { type Occupant, type OwnedSocket, programsAt, programsByPort } from "./programs.js";

type Row = Pick<Route, "entry" | "target" | "endpoint" | "dialledFrom" | "targetUnknown" | "protectionUnknown"> &
  Omit<Occupant, "proxy">;

/** Where this machine connects for a row. */
type Place = (Endpoint & { protocol: Protocol }) | { protocol: "unix"; path: string };

function placeOf({ entry, target, endpoint, program, container }: Row): Place | undefined {
  if (program ?? container) return undefined;
  if (endpoint) return { ...endpoint, protocol: "tcp" };
  const path = /^unix(?:\+tls|_domain_socket)?[: ](?:\/\/)?(\/.*)$/.exec(target)?.[1];
  if (path) return { protocol: "unix", path };
  const udp = /^s?udp:/.test(entry) ? splitHostPort(target) : undefined;
  return udp && { ...udp, protocol: "udp" };
}

/** Reads only the tables that these places need. The answer gives the sockets that a connection to one may reach. */
async function socketsAt(proc: string, places: readonly Place[]): Promise<(place: Place) => OwnedSocket[]> {
  const protocols = new Set(places.map(({ protocol }) => protocol));
  const byPort = new Map<string, Socket[]>();
  for (const protocol of (["tcp", "udp"] as const).filter((own) => protocols.has(own))) {
    for (const socket of (await listeningSockets(proc, protocol).catch(() => undefined)) ?? []) {
      const key = `${protocol} ${socket.port}`;
      appendTo(byPort, key, socket);
    }
  }
  const byPath = protocols.has("unix") ? await unixListeners(proc).catch(() => undefined) : undefined;
  const addresses = new OwnAddresses();
  return (place) => {
    if (place.protocol === "unix") {
      // /var/run is a link to /run, and the table has whichever name the program used.
      const plain = place.path.replace(/^\/var(?=\/run\/)/, "");
      return [plain, `/var${plain}`].flatMap((path) => byPath?.get(path) ?? []).map((inode) => ({ inode }));
    }
    const sockets = byPort.get(`${place.protocol} ${place.port}`);
    return sockets ? addresses.reached(sockets, place.host) : [];
  };
}

/** Gives the containers that a place stands for: by a name or an address of theirs, or by a published port. */
function containersAt(networks: ContainerNetworks): (place: Place) => Occupant[] {
  if (networks.all.length === 0) return () => [];
  // Containers that share a network are all reached through the one that owns it.
  const at = (owner: Container, port: number): Occupant =>
    containerAt(networks.sharingWith(owner).find((own) => own !== owner && own.exposed.includes(port)) ?? owner, port);
  const published = new Map<string, { host: string; occupant: Occupant }[]>();
  for (const container of networks.all) {
    for (const { protocol, host, port, privatePort } of container.published) {
      appendTo(published, `${protocol} ${port}`, { host, occupant: at(container, privatePort) });
    }
  }
  const addresses = new OwnAddresses();
  return (place) => {
    if (place.protocol === "unix") return [];
    const { protocol, host, port } = place;
    if (!networks.isThisMachine(host, addresses)) return networks.meantBy(host).map((own) => at(own, port));
    return addresses.reached(published.get(`${protocol} ${port}`) ?? [], host).map(({ occupant }) => occupant);
  };
}

/** A row that ends at a proxy has not been followed through it. */
function unfollowed({ proxy, container, sensitive }: Occupant, { dialledFrom }: Row): string | undefined {
  // What a proxy calls at another port of its own container is a program beside it, such as PHP.
  if (!proxy || sensitive || (container !== undefined && container === dialledFrom)) return undefined;
  if (container) return `netwright has no rules of ${proxy} for that port of the container ${container}`;
  const key = ["nginx", "Caddy", "Traefik"].includes(proxy) ? `; check host.${proxy.toLowerCase()}` : "";
  return `${proxy} passes it on, and netwright has no rules of ${proxy} for that port${key}`;
}

/** There may be several: `localhost` has two addresses, and two Compose projects may each have a service "db". */
function withOccupants<R extends Row>(row: R, occupants: readonly Occupant[], followsProxies: boolean): R {
  if (occupants.length === 0) return row;
  const names = (key: "program" | "container" | "image"): string | undefined =>
    [...new Set(occupants.flatMap((occupant) => occupant[key] ?? []))].join(" or ") || undefined;
  const sensitive = row.sensitive ?? occupants.find((occupant) => occupant.sensitive)?.sensitive;
  const inner = occupants.flatMap(({ ports = [] }) => ports).filter(({ low }) => low !== row.endpoint?.port);
  const ports = inner.length > 0 ? [...(row.ports ?? []), ...inner] : row.ports;
  const targetUnknown = followsProxies ? occupants.map((own) => unfollowed(own, row)).find(Boolean) : undefined;
  return {
    ...row,
    program: names("program"),
    container: names("container"),
    image: names("image"),
    sensitive,
    ports,
    identified: occupants.every(({ identified }) => identified),
    backendIds: occupants.flatMap(({ backendIds = [] }) => backendIds),
    ...(targetUnknown && { targetUnknown, protectionUnknown: true }),
  };
}

/** The rows, each with what answers at its target where that is on this machine. No connection is made to it. */
export async function identifyTargets<R extends Row>(
  { instance }: Context,
  rows: readonly R[],
  containers: readonly Container[],
  followsProxies = false,
): Promise<R[]> {
  const places = rows.map(placeOf);
  const sought = places.filter((place) => place !== undefined);
  if (sought.length === 0) return [...rows];
  const proc = procFolder(instance.env);
  const socketsOf = await socketsAt(proc, sought);
  const inDocker = containersAt(new ContainerNetworks(containers));
  const contained = places.map((place) => (place ? inDocker(place) : []));
  // The socket of a published port is only docker-proxy's.
  const sockets = places.map((place, index) => (place && !contained[index]?.length ? socketsOf(place) : []));
  const programOf = await programsAt(proc, sockets.flat());
  const hasProc = Boolean(instance.env.NETWRIGHT_PROC) || existsSync(`${proc}/net/tcp`);
  const listed = hasProc ? undefined : await programsByPort(instance.env);
  return rows.map((row, index) => {
    const place = places[index];
    if (contained[index]?.length) return withOccupants(row, contained[index], followsProxies);
    const programs = listed && place?.protocol === "tcp" ? listed(place) : (sockets[index] ?? []).map(programOf);
    return withOccupants(row, programs, followsProxies);
  });
}
