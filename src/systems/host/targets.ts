import type { Context } from "../../changes/context.js";
import { type Endpoint, normalizeHost, splitHostPort } from "../../formats/address.js";
import { appendTo } from "../../formats/maps.js";
import { listeningSockets, procFolder, type Protocol, type Socket, unixListeners } from "../../host/socket-table.js";
import type { Route } from "../../routes/route.js";
import { OwnAddresses } from "./addresses.js";
import { type Container, containerAt, publishedPorts } from "./docker.js";
import { type Occupant, programsAt } from "./programs.js";

type Row = Pick<Route, "entry" | "target" | "endpoint"> & Occupant;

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
async function socketsAt(proc: string, places: readonly Place[]): Promise<(place: Place) => string[]> {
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
      return [plain, `/var${plain}`].flatMap((path) => byPath?.get(path) ?? []);
    }
    const sockets = byPort.get(`${place.protocol} ${place.port}`);
    return sockets ? addresses.reached(sockets, place.host).map(({ inode }) => inode) : [];
  };
}

/** Gives the containers that a place stands for: by a name or an address of theirs, or by a published port. */
function containersAt(containers: readonly Container[]): (place: Place) => Occupant[] {
  if (containers.length === 0) return () => [];
  const published = publishedPorts(containers);
  const addresses = new OwnAddresses();
  return (place) => {
    if (place.protocol === "unix") return [];
    const { protocol, port } = place;
    const host = normalizeHost(place.host);
    const atPort = published.filter((own) => own.port === port && own.protocol === protocol);
    if (addresses.resolve(host).length > 0) return addresses.reached(atPort, host).map(({ occupant }) => occupant);
    return containers.filter(({ hosts }) => hosts.includes(host)).map((container) => containerAt(container, port));
  };
}

/** There may be several: `localhost` has two addresses, and two Compose projects may each have a service "db". */
function withOccupants<R extends Row>(row: R, occupants: readonly Occupant[]): R {
  if (occupants.length === 0) return row;
  const names = (key: "program" | "container" | "image"): string | undefined =>
    [...new Set(occupants.flatMap((occupant) => occupant[key] ?? []))].join(" or ") || undefined;
  const sensitive = row.sensitive ?? occupants.find((occupant) => occupant.sensitive)?.sensitive;
  const inner = occupants.flatMap(({ ports = [] }) => ports).filter(({ low }) => low !== row.endpoint?.port);
  const ports = inner.length > 0 ? [...(row.ports ?? []), ...inner] : row.ports;
  return { ...row, program: names("program"), container: names("container"), image: names("image"), sensitive, ports };
}

/** The rows, each with what answers at its target where that is on this machine. No connection is made to it. */
export async function identifyTargets<R extends Row>(
  { instance }: Context,
  rows: readonly R[],
  containers: readonly Container[],
): Promise<R[]> {
  const places = rows.map(placeOf);
  const sought = places.filter((place) => place !== undefined);
  if (sought.length === 0) return [...rows];
  const proc = procFolder(instance.env);
  const inodesAt = await socketsAt(proc, sought);
  const inDocker = containersAt(containers);
  const contained = places.map((place) => (place ? inDocker(place) : []));
  // The socket of a published port is only docker-proxy's.
  const inodes = places.map((place, index) => (place && !contained[index]?.length ? inodesAt(place) : []));
  const programOf = await programsAt(proc, inodes.flat());
  return rows.map((row, index) =>
    withOccupants(row, [...(contained[index] ?? []), ...(inodes[index] ?? []).map(programOf)]),
  );
}
