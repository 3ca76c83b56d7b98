import { Failure } from "../../../errors.js";
import { normalizeHost } from "../../../formats/address.js";
import { nearest } from "../../../formats/validation.js";
import { magicDnsLabel } from "../policy/directory.js";
import { userFinder } from "../policy/headscale-users.js";
import type { Backend, Device, User } from "./model.js";

const CANDIDATES_SHOWN = 20;

/** The first label of its MagicDNS name. */
export function shortName({ name, nodeId }: Device): string {
  return name.split(".", 1)[0] || nodeId;
}

export function describeDevice(device: Device): string {
  return `${shortName(device)} (${device.nodeId})`;
}

function only<T>(matches: readonly T[], sought: string, describe: (match: T) => string): T | null {
  if (matches.length <= 1) return matches[0] ?? null;
  const more = matches.length > CANDIDATES_SHOWN ? `, and ${matches.length - CANDIDATES_SHOWN} more` : "";
  const candidates = matches.slice(0, CANDIDATES_SHOWN).map(describe).join("; ");
  throw new Failure("invalid_input", `"${sought}" is ambiguous. It could be: ${candidates}${more}.`, "Give the id.");
}

/**
 * By id, address, full name, or else short name or host name. Two machines that call themselves "web" are named web
 * and web-1, so "web" is ambiguous: after the first was deleted, it would otherwise come to mean the second.
 */
export function matchDevice(devices: readonly Device[], sought: string): Device | null {
  const name = normalizeHost(sought) || sought.toLowerCase();
  const tests: ((device: Device) => boolean)[] = [
    ({ nodeId, id }) => nodeId === sought || id === sought,
    ({ addresses }) => addresses.includes(name),
    (device) => name.includes(".") && device.name.toLowerCase() === name,
    (device) => [shortName(device), device.hostname].some((each) => each?.toLowerCase() === sought.toLowerCase()),
    // Headscale's API leaves the MagicDNS domain out of its names.
    (device) => device.name.toLowerCase() === magicDnsLabel(name),
  ];
  const matches = tests.map((test) => devices.filter(test)).find((found) => found.length > 0) ?? [];
  return only(matches, sought, (device) => {
    const facts = [device.nodeId, device.addresses[0], device.tags.join(" ") || device.user];
    return `${device.name} (${facts.filter(Boolean).join(", ")})`;
  });
}

export async function findDevice(backend: Backend, sought: string): Promise<Device | null> {
  // An id spares fetching every device of the tailnet.
  const byId = /^(n\w+CNTRL|\d+)$/.test(sought) ? await backend.device(sought) : null;
  return byId ?? matchDevice(await backend.devices(), sought);
}

export async function requireDevice(backend: Backend, sought: string): Promise<Device> {
  const found = await findDevice(backend, sought);
  if (found) return found;
  const guess = nearest(sought, (await backend.devices()).map(shortName));
  const hint = `${guess ? `The nearest name is "${guess}". ` : ""}tailscale_device_list shows them all.`;
  throw new Failure("not_found", `No device has the id, name or address "${sought}".`, hint);
}

/** By id or login name; on Headscale by name or email address too, and case matters. */
export function matchUser(users: readonly User[], sought: string): User | null {
  const named = users.some(({ name }) => name !== undefined)
    ? userFinder(users)(sought)
    : users.filter(({ loginName }) => loginName.toLowerCase() === sought.toLowerCase());
  const describe = ({ loginName, alias, id }: User): string => `${alias ?? loginName} (${id})`;
  return users.find(({ id }) => id === sought) ?? only(named, sought, describe);
}

/** A tagged device belongs to no user. */
export function isOwnedBy(device: Device, user: Pick<User, "id" | "loginName">): boolean {
  return device.tags.length === 0 && (device.userId ? device.userId === user.id : device.user === user.loginName);
}

export async function findUser(backend: Backend, sought: string): Promise<User | null> {
  return (sought.includes("@") ? null : await backend.user(sought)) ?? matchUser(await backend.users(), sought);
}

export function noSuchUser(sought: string): Failure {
  return new Failure(
    "not_found",
    `No user has the id or login name "${sought}".`,
    "tailscale_user_list shows them all.",
  );
}

export async function requireUser(backend: Backend, sought: string): Promise<User> {
  const found = await findUser(backend, sought);
  if (found) return found;
  throw noSuchUser(sought);
}
