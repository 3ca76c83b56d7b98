import type { Endpoint } from "../../formats/address.js";
import { argumentsOf, type Owner, socketOwners } from "../../host/socket-owners.js";
import type { Socket } from "../../host/socket-table.js";
import type { Environment } from "../../instance/instance.js";
import { type Route, UNKNOWN_PROGRAM } from "../../routes/route.js";
import { sensitiveProcess } from "../../routes/sensitive.js";
import { OwnAddresses } from "./addresses.js";
import { type ProxyName, proxyNamed } from "./containers/software.js";

/** What answers at a port. `ports` is a container's own. */
export interface Occupant extends Pick<
  Route,
  "program" | "container" | "image" | "sensitive" | "ports" | "identified" | "backendIds"
> {
  proxy?: ProxyName;
}

function namesOf(proc: string, owner: Owner): (string | undefined)[] {
  const { name, executable } = owner;
  // Java's main class may follow the name of its module.
  const classes =
    executable === "java" ? argumentsOf(proc, owner).map((word) => word.replace(/^org\.[\w.]+\//, "")) : [];
  // Some programs add a worker's role to their name.
  return [name, name.split(" ")[0], executable, ...classes.filter((word) => word.startsWith("org."))];
}

/** On a system without /proc. A port that the system's own command does not show has an unknown program. */
export async function programsByPort(env: Environment): Promise<(endpoint: Endpoint) => Occupant[]> {
  const programs = await (await import("../../host/listed-programs.js")).listedPrograms(env);
  const addresses = new OwnAddresses();
  return ({ host, port }) => {
    if (addresses.reached([{ host: "::" }, { host: "0.0.0.0" }], host).length === 0) return [];
    const names = [...(programs.get(port) ?? [])];
    if (names.length === 0) return [{ program: UNKNOWN_PROGRAM }];
    return names.map((name) => ({
      program: name,
      sensitive: sensitiveProcess([name, name.split(" ")[0]], port),
      identified: true,
      proxy: proxyNamed(name),
    }));
  };
}

/** A socket of any protocol. Only a TCP port tells what may listen at it. */
export type OwnedSocket = Pick<Socket, "inode"> & Partial<Socket>;

/** Finds the programs of these sockets in one pass over the processes. */
export async function programsAt(
  proc: string,
  sockets: readonly OwnedSocket[],
): Promise<(socket: OwnedSocket) => Occupant> {
  const owners = await socketOwners(
    proc,
    sockets.map(({ inode }) => inode),
  );
  const namesByOwner = new Map([...new Set(owners.values())].map((owner) => [owner, namesOf(proc, owner)]));
  return ({ inode, protocol, host, port }) => {
    const owner = owners.get(inode);
    const names = owner && namesByOwner.get(owner);
    const backendIds = [protocol ? `${protocol} ${host} ${port}` : `socket ${inode}`];
    if (!names) return { program: UNKNOWN_PROGRAM, backendIds };
    const sensitive = sensitiveProcess(names, protocol === "tcp" ? port : undefined);
    return { program: owner.name, sensitive, identified: true, proxy: proxyNamed(...names), backendIds };
  };
}
