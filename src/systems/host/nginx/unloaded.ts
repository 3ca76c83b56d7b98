import { processesOf, savedSinceStart } from "../../../host/processes.js";
import { socketOwners } from "../../../host/socket-owners.js";
import { procFolder, type Socket } from "../../../host/socket-table.js";
import type { Instance } from "../../../instance/instance.js";
import type { Finding } from "../../exposure-source.js";
import type { ProxyReading } from "../proxies.js";

/** `nginx -T` prints the files, and not what nginx has loaded. A reload starts new workers, so their age tells. */
export async function unloadedFiles(
  { env }: Instance,
  { listeners, files = [] }: ProxyReading,
  sockets: readonly Socket[],
): Promise<Finding[]> {
  const own = sockets.filter(
    ({ protocol, port }) => protocol === "tcp" && listeners.some((each) => each.port === port),
  );
  if (files.length === 0 || own.length === 0) return [];
  const owners = await socketOwners(
    procFolder(env),
    own.map(({ inode }) => inode),
  );
  const masters = new Set([...owners.values()].map(({ pid }) => pid));
  const workers = ((await processesOf(["nginx"])) ?? []).filter(({ parent }) => masters.has(parent));
  const outdated = await Promise.all(workers.map((worker) => savedSinceStart(worker, files)));
  if (workers.length === 0 || outdated.includes(false)) return [];
  const message =
    "nginx's files were saved after it last loaded them, so it may serve other routes than the map shows.";
  return [
    { severity: "medium", code: "not_in_effect", system: "host", subject: "nginx", message, fix: "Reload nginx." },
  ];
}
