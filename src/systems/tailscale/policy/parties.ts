import { Failure } from "../../../errors.js";
import { nearest } from "../../../formats/validation.js";
import { type Addresses, TAILNET_RANGES, isSingle } from "./addresses.js";
import type { CompiledPolicy } from "./compile.js";
import { type Party, addressParty, futureDevice } from "./directory.js";
import { contains, cutAt, edgesOf, subtract } from "./ranges.js";
import { type Selector, parseSelector } from "./selector.js";

function partiesAt(policy: CompiledPolicy, addresses: Addresses): Party[] {
  const [first] = addresses;
  if (first && isSingle(addresses)) {
    const device = policy.directory.deviceAt(first);
    return [device ? { ...device, spans: addresses } : addressParty(first)];
  }
  const devices = policy.directory.devices.flatMap((party) => {
    const spans = party.spans.filter((span) => contains(addresses, span));
    return spans.length > 0 ? [{ ...party, spans }] : [];
  });
  // Within the tailnet's ranges, only the addresses that devices have can send or receive.
  const rest = devices.length > 0 ? subtract(addresses, TAILNET_RANGES) : addresses;
  return [...devices, ...cutAt(rest, edgesOf(policy.addressSets)).map(addressParty)];
}

/** A device that has the selector's identity and nothing else. */
export function typicalParty(policy: CompiledPolicy, { kind, key }: Selector): Party {
  return kind === "user" ? policy.directory.userParty(key) : futureDevice(key);
}

/** The devices and addresses that a selector stands for; when there are none yet, one that it might have. */
export function partiesOf(policy: CompiledPolicy, selector: Selector): Party[] {
  if (selector.addresses && selector.kind !== "any") return partiesAt(policy, selector.addresses);
  const devices = policy.devicesWith(selector.key);
  return devices.length > 0 ? [...devices] : [typicalParty(policy, selector)];
}

/** A user who has not joined yet can be asked about, once the policy names them. */
function checkUser({ directory, scope }: CompiledPolicy, { key, text }: Selector): void {
  const fitting = directory.usersNamed(text).map(({ loginName }) => loginName);
  if (fitting.length > 1) {
    throw new Failure(
      "invalid_input",
      `"${text}" fits several users: ${fitting.join(", ")}.`,
      "Use one of those names.",
    );
  }
  if (directory.users.size === 0 || directory.users.has(key)) return;
  if (directory.devices.some(({ keys }) => keys.includes(key))) return;
  const spelt = directory.inOtherCase(text);
  if (!spelt && scope.uses.some(({ selector }) => selector.key === key)) return;
  const guess = spelt ?? nearest(text, [...directory.users.keys()]);
  throw new Failure("not_found", `"${text}" is not a user of this tailnet.`, guess && `Did you mean "${guess}"?`);
}

/** What a caller means by a name. The policy's own names come before the names of devices. */
export function findParties(policy: CompiledPolicy, name: string): Party[] {
  const text = name.trim();
  const { directory, scope } = policy;
  const selector = parseSelector(text, scope);
  if (typeof selector !== "string") {
    if (selector.kind === "self") throw new Failure("invalid_input", `"${text}" names no device.`, "Name the user.");
    if (selector.kind === "user") checkUser(policy, selector);
    const parties = partiesOf(policy, selector);
    if (parties.length === 0) throw new Failure("invalid_input", `"${text}" holds no address.`);
    return parties;
  }
  const named = directory.devicesNamed(text);
  if (named.length > 1) {
    const candidates = named.slice(0, 10).map(({ device }) => `${device?.name} (${device?.id})`);
    throw new Failure("invalid_input", `"${text}" fits several devices: ${candidates.join(", ")}.`, "Use the id.");
  }
  if (named.length === 1) return named;
  // A tag that the policy no longer declares, or a Headscale user without the final "@".
  const keys = [directory.dialect.keyOf(text), directory.userKey(`${text}@`)];
  const holders = directory.devices.filter((party) => party.keys.some((key) => keys.includes(key)));
  if (holders.length > 0) return holders;
  if (/[:/]|^[\d.]*$/.test(text)) throw new Failure("not_found", selector);
  const guess = nearest(text, [...scope.hosts.keys(), ...directory.devices.map((party) => party.name)]);
  throw new Failure("not_found", `No device or host is named "${text}".`, guess && `Did you mean "${guess}"?`);
}
