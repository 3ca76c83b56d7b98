// The keeper ends a lease by writing the earlier state, which it cannot do while services.yaml is broken or the disk is
// full. The gateway does not wait for it: it watches the leases itself, and refuses what has outlived one.

import { statSync } from "node:fs";
import { openParts, scanLeases, endOf } from "../../changes/leases/store.js";
import { timelineOfPart, timelines } from "../../changes/leases/timeline-store.js";
import { samePlaced, stateOf } from "../../changes/leases/timeline.js";
import { sameData } from "../../formats/data.js";
import { bootTime } from "../../instance/boot.js";
import type { Instance } from "../../instance/instance.js";
import { routeRef, routeState } from "./route-edits.js";
import { routeKind, routeName } from "./route-kind.js";
import { type HostRoute, routesOf } from "./route-table.js";
import { type Route, route, type Service } from "./service.js";

/** A route that only goes back to other settings stays up for the moment that the keeper needs. */
const GRACE_MS = 5000;
/** Two writes within one tick of the file system's clock leave the folder's time alone. */
const RESCAN_MS = 10_000;

export interface EndedLeases {
  changeIds: string[];
  /** By name, each route as its lease left it. */
  routes: [name: string, entry: Route][];
}

/** Returns a function that is cheap to call while no lease is due. */
export function watchLeaseEnds(instance: Instance): () => EndedLeases {
  let quiet = { stamp: -1, until: 0 };
  return () => {
    const now = Date.now();
    const ended: EndedLeases = { changeIds: [], routes: [] };
    const stamp = statSync(instance.path("state", "leases"), { throwIfNoEntry: false })?.mtimeMs ?? 0;
    if (stamp === quiet.stamp && now < quiet.until) return ended;
    quiet = { stamp, until: now + RESCAN_MS };
    const bootedAt = bootTime();
    const ends = scanLeases(instance).all.map((lease) => ({ lease, end: endOf(lease, bootedAt) }));
    for (const { end } of ends) quiet.until = Math.min(quiet.until, end);
    const due = ends.filter(({ end }) => end <= now);
    ended.changeIds = due.map(({ lease }) => lease.changeId);
    const stored = new Map((due.length > 0 ? timelines.scan(instance).records : []).map((line) => [line.id, line]));
    for (const { lease, end } of due) {
      for (const part of openParts(lease.parts).filter(({ kind }) => kind === routeKind.name)) {
        const line = stored.get(part.timeline ?? "") ?? timelineOfPart(lease.changeId, part);
        const [leased, rest] = [stateOf(routeKind, line), stateOf(routeKind, line, (id) => id === lease.changeId)];
        const isOver = rest === null || (now > end + GRACE_MS && !samePlaced(routeKind, leased, rest));
        const entry = isOver ? route.safeParse(routeState.safeParse(leased?.state).data?.entry).data : undefined;
        if (entry) ended.routes.push([routeName(routeRef.parse(leased?.ref)), entry]);
      }
    }
    return ended;
  };
}

/** The routes to serve. One that someone has edited since its lease was made is theirs, and stays open. */
export function routesToServe(services: readonly Service[], ended: EndedLeases): HostRoute[] {
  const left = new Map(ended.routes);
  const mark = (host: string, entry: Route): Route & { leaseEnded?: boolean } =>
    sameData(left.get(routeName({ host, path: entry.path })), entry) ? { ...entry, leaseEnded: true } : entry;
  if (left.size === 0) return routesOf(services);
  return routesOf(services.map((own) => ({ ...own, paths: own.paths.map((entry) => mark(own.host, entry)) })));
}
