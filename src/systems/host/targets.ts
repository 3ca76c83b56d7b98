import type { Context } from "../../changes/context.js";
import { type Endpoint, splitHostPort } from "../../formats/address.js";
import { listeningSockets, procFolder, type Protocol, type Socket, unixListeners } from "../../host/socket-table.js";
import type { Exposure } from "../exposure-source.js";
import { OwnAddresses } from "./addresses.js";
import { type Occupant, programsAt } from "./programs.js";

type Row = Pick<Exposure, "entry" | "target" | "endpoint" | "ports"> & Occupant;

/** Where this machine connects for a row. */
type Place = (Endpoint & { protocol: Protocol }) | { protocol: "unix"; path: string };

function placeOf({ entry, target, endpoint, program }: Row): Place | undefined {
  if (program) return undefined;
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
      byPort.set(key, [...(byPort.get(key) ?? []), socket]);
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

/** `localhost` has two addresses, and each may have a program of its own. */
function withOccupants<R extends Row>(row: R, occupants: readonly Occupant[]): R {
  if (occupants.length === 0) return row;
  const names = (key: "program"): string | undefined =>
    [...new Set(occupants.flatMap((occupant) => occupant[key] ?? []))].join(" or ") || undefined;
  const sensitive = row.sensitive ?? occupants.find((occupant) => occupant.sensitive)?.sensitive;
  return { ...row, program: names("program"), sensitive };
}

/** The rows, each with what answers at its target where that is on this machine. No connection is made to it. */
export async function identifyTargets<R extends Row>({ instance }: Context, rows: readonly R[]): Promise<R[]> {
  const places = rows.map(placeOf);
  const sought = places.filter((place) => place !== undefined);
  if (sought.length === 0) return [...rows];
  const proc = procFolder(instance.env);
  const inodesAt = await socketsAt(proc, sought);
  const inodes = places.map((place) => (place ? inodesAt(place) : []));
  const programOf = await programsAt(proc, inodes.flat());
  return rows.map((row, index) => withOccupants(row, inodes[index]?.map(programOf) ?? []));
}
