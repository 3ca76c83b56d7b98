// Cheap signs that the map may have changed. To read the map asks every system, which is too much to do every two
// seconds. To look at these takes a few system calls, however many rows there are.

import { existsSync } from "node:fs";
import { journalPath } from "../changes/journal/files.js";
import type { SuiteContext } from "../exposure/sources.js";
import { type Endpoint, isLoopback } from "../formats/address.js";
import { processesOf } from "../host/processes.js";
import { isListening } from "../host/sockets.js";
import { fileStamp } from "../instance/files.js";
import { SETTINGS_FILE } from "../instance/instance.js";
import { configuredSystems } from "../systems/registry.js";

/** The end of one of these shows even when it has no admin port. */
const CONNECTORS = ["frpc", "frps", "cloudflared", "tailscaled", "nginx", "caddy"];
const PATIENCE_MS = 1000;

export interface Signs {
  files: string[];
  /** The gateway's ports, and the admin ports of other programs. */
  ports: Endpoint[];
  pids: string[];
}

export async function findSigns({ instance, systems, registry }: SuiteContext): Promise<Signs> {
  const files = [instance.path(SETTINGS_FILE), journalPath(instance)];
  for (const system of configuredSystems(systems, instance)) {
    // The map itself reports a system whose files cannot be read.
    files.push(...((await (await system.load()).managedFiles?.(instance).catch(() => [])) ?? []));
  }
  const ports = (await registry.reservedEndpoints(instance)).filter(({ host }) => isLoopback(host));
  return { files, ports, pids: ((await processesOf(CONNECTORS)) ?? []).map(({ pid }) => pid) };
}

/** Differs when a file was saved, a change was made, or a program has started or stopped. */
export async function takePulse({ files, ports, pids }: Signs): Promise<string> {
  const answers = await Promise.all([
    ...files.map((file) => fileStamp(file).catch(String)),
    ...ports.map((endpoint) => isListening(endpoint, PATIENCE_MS)),
  ]);
  return [...answers, ...pids.map((pid) => existsSync(`/proc/${pid}`))].join();
}
