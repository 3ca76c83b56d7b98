import { argumentsOf, type Owner, socketOwners } from "../../host/socket-owners.js";
import { type Route, UNKNOWN_PROGRAM } from "../../routes/route.js";
import { sensitiveProgram } from "../../routes/sensitive.js";

/** What answers at a port. `ports` is a container's own. */
export type Occupant = Pick<Route, "program" | "container" | "image" | "sensitive" | "ports">;

function occupantOf(proc: string, owner: Owner): Occupant {
  const { name, executable } = owner;
  // Java's main class may follow the name of its module.
  const classes =
    executable === "java" ? argumentsOf(proc, owner).map((word) => word.replace(/^org\.[\w.]+\//, "")) : [];
  const sensitive = sensitiveProgram(name, executable, ...classes.filter((word) => word.startsWith("org.")));
  return { program: name, sensitive };
}

/** Finds the programs of these sockets in one pass over the processes. */
export async function programsAt(proc: string, inodes: readonly string[]): Promise<(inode: string) => Occupant> {
  const owners = await socketOwners(proc, inodes);
  const occupants = new Map([...new Set(owners.values())].map((owner) => [owner, occupantOf(proc, owner)]));
  return (inode) => {
    const owner = owners.get(inode);
    return (owner && occupants.get(owner)) ?? { program: UNKNOWN_PROGRAM };
  };
}
