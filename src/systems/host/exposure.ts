import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import { distinct } from "../../formats/maps.js";
import type { Socket } from "../../host/socket-table.js";
import { type Route, UNKNOWN_PROGRAM } from "../../routes/route.js";
import type { ExposureList } from "../exposure-source.js";
import { behindFirewall } from "./firewall/index.js";
import { type Listeners, readListeners } from "./listeners.js";
import { allSockets, socketRows } from "./listening.js";
import { unloadedFiles } from "./nginx/unloaded.js";
import { outcomesFor, proxyRows } from "./proxy-rows.js";

export { through, trace } from "./trace.js";

const NOT_SEEN = "A program is unknown when this user cannot see its process. As root, netwright sees every user's.";

async function routeRows(context: Context, all: Listeners, sockets?: readonly Socket[]): Promise<Route[]> {
  if (all.all.length === 0) return [];
  const outcomeOf = await outcomesFor(context, all);
  const open = sockets && new Set(sockets.filter(({ protocol }) => protocol === "tcp").map(({ port }) => port));
  return all.all.flatMap((listener) => {
    // A container's sockets are not in this machine's tables.
    const live = listener.container?.inside ? undefined : open?.has(listener.port);
    return proxyRows(listener, all, outcomeOf).map((row) => ({ ...row, live }));
  });
}

export async function listExposures(context: Context): Promise<ExposureList> {
  const { instance } = context;
  const unknown: string[] = [];
  const noted = (error: unknown): undefined => void unknown.push(messageOf(error));
  const [sockets, listeners] = await Promise.all([
    allSockets(instance).catch(noted),
    readListeners(instance, (_source, error) => noted(error)),
  ]);
  const { readings, networks } = listeners;
  const listening = await socketRows(context, sockets ?? [], networks.all);
  const someUnseen = listening.some(({ program }) => program === UNKNOWN_PROGRAM);
  const unloaded = await Promise.all(readings.map((reading) => unloadedFiles(instance, reading, sockets ?? [])));
  const judged = await behindFirewall(instance, [...listening, ...(await routeRows(context, listeners, sockets))]);
  return {
    exposures: judged.exposures,
    findings: [...unloaded.flat(), ...judged.findings],
    unknown: distinct([...unknown, ...judged.unknown]).toSorted(),
    notes: [...judged.notes, ...(someUnseen ? [NOT_SEEN] : [])],
  };
}
