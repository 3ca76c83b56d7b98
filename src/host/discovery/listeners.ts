import type { Discovery, Machine } from "./machine.js";

/** The `host:` section: the machine's listening sockets. */
export async function findListeners(machine: Machine): Promise<Discovery[]> {
  if ((await machine.existing(["/proc/net/tcp"])).length === 0) return [];
  const where = "the ports that this machine listens on";
  return [{ program: "host", where, sources: [], exposes: false, section: { path: ["host"], settings: {} } }];
}
