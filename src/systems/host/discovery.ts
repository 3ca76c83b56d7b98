import { accessSync, constants } from "node:fs";
import type { Discovery, Machine, Start } from "../../host/discovery/machine.js";

export const programs = ["caddy"];

function mayUse(socket: string): boolean {
  try {
    accessSync(socket, constants.R_OK | constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

/** The `host:` section: the machine's listening sockets, and the programs that publish others'. */
export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const has = async (...paths: string[]): Promise<true | undefined> =>
    (await machine.existing(paths)).length > 0 || undefined;
  if (!(await has("/proc/net/tcp"))) return [];
  const sockets = await machine.existing(["/var/run/docker.sock", `/run/user/${process.getuid?.()}/docker.sock`]);
  const settings = {
    docker: sockets.find(mayUse),
    // One that does not run publishes nothing, and could not be asked.
    nginx: await has("/run/nginx.pid", "/run/nginx/nginx.pid", "/var/run/nginx.pid"),
    caddy: starts.some(({ program, pid }) => program === "caddy" && pid !== undefined) || undefined,
  };
  const where = "the ports that this machine listens on";
  return [{ program: "host", where, sources: [], exposes: false, section: { path: ["host"], settings } }];
}
