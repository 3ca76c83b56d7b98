import { shortName } from "./lookup.js";
import type { Device } from "./model.js";

const DAY_MS = 86_400_000;
/** How far ahead "expiring" looks, and how far back "stale" does. */
export const WINDOW_DAYS = 30;

function keyEnd({ expires, keyExpiryDisabled }: Device): number {
  return expires === undefined || keyExpiryDisabled ? Infinity : Date.parse(expires);
}

export function hasExpired(device: Device, now = Date.now()): boolean {
  return keyEnd(device) <= now;
}

const CONDITIONS = ["online", "unauthorized", "expiring", "expired", "stale"] as const;

type Conditions = Record<(typeof CONDITIONS)[number], boolean>;

function conditionsOf(device: Device, days: number, now: number): Conditions {
  const online = device.connectedToControl === true;
  const expired = hasExpired(device, now);
  const seen = device.lastSeen ?? device.created;
  return {
    online,
    unauthorized: device.authorized === false,
    expiring: !expired && keyEnd(device) <= now + days * DAY_MS,
    expired,
    // An online device has no lastSeen.
    stale: !online && seen !== undefined && Date.parse(seen) < now - days * DAY_MS,
  };
}

export interface DeviceFilter extends Partial<Conditions> {
  name?: string;
  tag?: string;
  user?: string;
  os?: string;
  days?: number;
}

export function filterDevices(devices: readonly Device[], filter: DeviceFilter, now = Date.now()): Device[] {
  const [name, tag, user, os] = [filter.name, filter.tag, filter.user, filter.os].map((text) => text?.toLowerCase());
  return devices.filter((device) => {
    const conditions = conditionsOf(device, filter.days ?? WINDOW_DAYS, now);
    const login = device.user?.toLowerCase();
    return (
      CONDITIONS.every((key) => filter[key] === undefined || filter[key] === conditions[key]) &&
      (!name || `${shortName(device)} ${device.hostname ?? ""}`.toLowerCase().includes(name)) &&
      (!tag || device.tags.some((each) => [tag, `tag:${tag}`].includes(each.toLowerCase()))) &&
      (!user || login === user || login?.startsWith(`${user}@`)) &&
      (!os || device.os?.toLowerCase() === os)
    );
  });
}

export function totalsOf(devices: readonly Device[], days = WINDOW_DAYS, now = Date.now()): Record<string, number> {
  const all = devices.map((device) => conditionsOf(device, days, now));
  const count = (key: keyof Conditions): number => all.filter((conditions) => conditions[key]).length;
  const counts = Object.fromEntries(CONDITIONS.map((key) => [key, count(key)]));
  return { devices: devices.length, ...counts, offline: devices.length - count("online") };
}

/** The routes that carry traffic: both advertised and approved. */
export function servedRoutes({ advertisedRoutes, enabledRoutes }: Device): string[] {
  return enabledRoutes.filter((route) => advertisedRoutes.includes(route));
}

export function pendingRoutes({ advertisedRoutes, enabledRoutes }: Device): string[] {
  return advertisedRoutes.filter((route) => !enabledRoutes.includes(route));
}

/** A row of the device list. Fields that have their usual value are left out. */
export function deviceRow(device: Device, days = WINDOW_DAYS, now = Date.now()): Record<string, unknown> {
  const { online, unauthorized, expiring, expired } = conditionsOf(device, days, now);
  const tagged = device.tags.length > 0;
  return {
    id: device.nodeId,
    name: shortName(device),
    address: device.addresses[0],
    user: tagged ? undefined : device.user,
    tags: tagged ? device.tags : undefined,
    os: device.os,
    online,
    lastSeen: online ? undefined : device.lastSeen,
    authorized: unauthorized ? false : undefined,
    [expired ? "expired" : "expires"]: expiring || expired ? device.expires : undefined,
    routes: servedRoutes(device).length || undefined,
    pendingRoutes: pendingRoutes(device).length || undefined,
    sharedIn: device.isExternal || undefined,
  };
}
