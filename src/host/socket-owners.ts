import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { basename } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";

// A search reads one link for each open file of the machine. Through the thread pool that takes several times as long,
// so these calls are synchronous, and other work gets its turn between processes.

export interface Owner {
  pid: string;
  /** Safe to show. */
  name: string;
  /** The file that it runs, which for a script is the interpreter. */
  executable?: string;
}

/** The kernel keeps this much of a program's name. */
const NAME_LENGTH = 15;
const MOST_REMEMBERED = 100_000;

/** Where each socket was last found, so that looking it up again reads one link. */
const lastFound = new Map<string, { pid: string; fd: string }>();

/** A process may end at any moment, and another user's is closed to all but root. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function inodeAt(proc: string, pid: string, fd: string): string | undefined {
  return /^socket:\[(\d+)\]$/.exec(attempt(() => readlinkSync(`${proc}/${pid}/fd/${fd}`)) ?? "")?.[1];
}

function ownerOf(proc: string, pid: string): Owner | undefined {
  const title = attempt(() => readFileSync(`${proc}/${pid}/comm`, "utf8"))?.trim() ?? "";
  const executable = attempt(() => basename(readlinkSync(`${proc}/${pid}/exe`)).replace(/ \(deleted\)$/, ""));
  // A program may put its arguments in its title, and Node may leave the name of a thread there.
  const isName = /^\w[\w.+-]*$/.test(title) && !title.endsWith("MainThread");
  const isCut = title.length === NAME_LENGTH && executable?.startsWith(title);
  const name = isName && !isCut ? title : executable;
  return name === undefined ? undefined : { pid, name, executable };
}

/** It may hold secrets: it serves to recognise a program, and is never shown. */
export function argumentsOf(proc: string, { pid }: Owner): string[] {
  return attempt(() => readFileSync(`${proc}/${pid}/cmdline`, "utf8").split("\0")) ?? [];
}

/** The process that holds each socket, as far as this user can see. Of several, the one with the lowest id. */
export async function socketOwners(proc: string, inodes: Iterable<string>): Promise<Map<string, Owner>> {
  const found = new Map<string, Owner>();
  const wanted = new Set(inodes);
  const owners = new Map<string, Owner | undefined>();
  const record = (inode: string, pid: string, fd: string): void => {
    if (!owners.has(pid)) owners.set(pid, ownerOf(proc, pid));
    const owner = owners.get(pid);
    if (!owner) return;
    found.set(inode, owner);
    // systemd keeps the sockets that it opens for a service, so the search goes on for the service.
    if (owner.name === "systemd") return;
    wanted.delete(inode);
    lastFound.set(inode, { pid, fd });
  };

  if (wanted.delete("0")) found.set("0", { pid: "0", name: "kernel" });
  if (lastFound.size > MOST_REMEMBERED) lastFound.clear();
  for (const inode of wanted) {
    const last = lastFound.get(inode);
    if (last && inodeAt(proc, last.pid, last.fd) === inode) record(inode, last.pid, last.fd);
  }
  const names = wanted.size > 0 ? (attempt(() => readdirSync(proc)) ?? []) : [];
  for (const pid of names.filter((name) => /^\d+$/.test(name)).toSorted((a, b) => Number(a) - Number(b))) {
    const files = attempt(() => readdirSync(`${proc}/${pid}/fd`)) ?? [];
    for (const fd of files) {
      const inode = inodeAt(proc, pid, fd);
      if (inode !== undefined && wanted.has(inode)) record(inode, pid, fd);
      if (wanted.size === 0) return found;
    }
    if (files.length > 0) await nextTurn();
  }
  return found;
}
