import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import type { Socket } from "../../host/socket-table.js";
import { type Route, UNKNOWN_PROGRAM } from "../../routes/route.js";
import type { ExposureList } from "../exposure-source.js";
import { runningContainers } from "./docker.js";
import { behindFirewall } from "./firewall/index.js";
import { allSockets, socketRows } from "./listening.js";
import { unloadedFiles } from "./nginx/unloaded.js";
import { namedProxies } from "./proxies.js";
import { outcomesFor, proxyRows } from "./proxy-rows.js";
import type { Listener } from "./proxy-rules.js";

export { through, trace } from "./trace.js";

const NOT_SEEN = "A program is unknown when this user cannot see its process. As root, netwright sees every user's.";

async function routeRows(
  context: Context,
  listeners: readonly Listener[],
  sockets?: readonly Socket[],
): Promise<Route[]> {
  if (listeners.length === 0) return [];
  const outcomeOf = await outcomesFor(context, listeners);
  return listeners.flatMap((listener) => {
    const live = sockets?.some(({ protocol, port }) => protocol === "tcp" && port === listener.port);
    return proxyRows(listener, outcomeOf).map((row) => ({ ...row, live }));
  });
}

export async function listExposures(context: Context): Promise<ExposureList> {
  const { instance } = context;
  const proxies = namedProxies(instance);
  const unknown: string[] = [];
  const noted = (error: unknown): undefined => void unknown.push(messageOf(error));
  const [sockets, containers = [], answers] = await Promise.all([
    allSockets(instance).catch(noted),
    runningContainers(context).catch(noted),
    Promise.all(proxies.map((proxy) => proxy.read().catch(noted))),
  ]);
  const readings = answers.filter((reading) => reading !== undefined);
  const listeners = readings.flatMap((reading) => reading.listeners);
  const listening = await socketRows(context, sockets ?? [], containers);
  const someUnseen = listening.some(({ program }) => program === UNKNOWN_PROGRAM);
  const unloaded = await Promise.all(readings.map((reading) => unloadedFiles(instance, reading, sockets ?? [])));
  const judged = await behindFirewall(instance, [...listening, ...(await routeRows(context, listeners, sockets))]);
  return {
    exposures: judged.exposures,
    findings: [...unloaded.flat(), ...judged.findings],
    unknown: [...unknown, ...judged.unknown].toSorted(),
    notes: [...judged.notes, ...(someUnseen ? [NOT_SEEN] : [])],
  };
}
