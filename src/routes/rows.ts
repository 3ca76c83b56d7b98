// The forms in which a route is shown and stored. Each is picked from `routeFields`, so none can hold a secret.

import { z } from "zod";
import { EVERY_PORT, onlyPort, type PortRange } from "./ports.js";
import { objectRef, routeFields, type SystemRoute } from "./route.js";
import { SENSITIVE_CLASSES, sensitiveTarget } from "./sensitive.js";

const { audience, entry, hops, target, program, container, image, targetUnknown } = routeFields.shape;

/** A row as results show it. `protection` is "none" or "unknown" when the route has none. */
export const mapRow = z
  .object({ system: z.string(), audience, entry, hops, target, program, container, image, targetUnknown })
  .extend({ protection: z.string() });

/** A row as it is stored with a change, with all that `guard.rules` ask about. */
export const plannedRow = mapRow.extend({
  ...routeFields.pick({ endpoint: true, ports: true, entryPortVaries: true }).shape,
  /** Older records lack it, so read it with `isProtected`. */
  protected: z.boolean().optional(),
  sensitive: z.enum(SENSITIVE_CLASSES).optional(),
  /** It ends at a router that has no route for it, so nothing answers there. */
  unrouted: z.boolean().optional(),
  /** The objects of the write path that a request passes, outermost first. */
  objects: z.array(objectRef),
});

export type MapRow = z.output<typeof mapRow>;
export type PlannedRow = z.output<typeof plannedRow>;

const protectionText = (route: SystemRoute): string =>
  route.protection ?? (route.protectionUnknown ? "unknown" : "none");

export const mapRowOf = (route: SystemRoute): MapRow => mapRow.parse({ ...route, protection: protectionText(route) });

export function plannedRowOf(route: SystemRoute & Pick<PlannedRow, "objects"> & { unroutedAt?: string }): PlannedRow {
  const sensitive = sensitiveTarget(route)?.class;
  return plannedRow.parse({
    ...route,
    protection: protectionText(route),
    // Through an open proxy the caller chooses the port.
    ports: sensitive === "open_proxy" ? [EVERY_PORT] : route.ports,
    entryPortVaries: route.entryPortVaries ?? false,
    protected: route.protection !== undefined,
    unrouted: route.unroutedAt === undefined ? undefined : true,
    sensitive,
  });
}

/** For the schemes whose requests are routed by host name. */
export const withoutPort = (entry: string): string => entry.replace(/^((?:https?|tcpmux):\/\/[^/:]+):\d+/, "$1");

/** The ports of the target, and the port that the entry names. */
export function portsOf({
  entry = "",
  endpoint,
  ports = [],
}: Partial<Pick<PlannedRow, "entry" | "endpoint" | "ports">>): PortRange[] {
  const single = [endpoint?.port, Number(/:(\d+)(?:\/|$)/.exec(entry)?.[1])];
  return [...ports, ...single.flatMap((port) => (port ? onlyPort(port) : []))];
}

/** A record from before `protected` was stored has only the two fixed values of `protection` to go by. */
export function isProtected(row: Partial<PlannedRow>): boolean {
  return row.protected ?? !["none", "unknown"].includes(row.protection ?? "none");
}
