import { appendTo } from "../../../formats/maps.js";
import {
  type AddressSpan,
  type Addresses,
  CHROMEOS_RANGE,
  INTERNET,
  TAILNET_RANGES,
  addressesOf,
  describeSpan,
  isDefaultRoute,
  parseAddress,
} from "./addresses.js";
import { type Dialect, TAILSCALE } from "./dialect.js";
import { userFinder } from "./headscale-users.js";
import { rangesOf, subtract } from "./ranges.js";
import { isExternal } from "./selector.js";
import type { Tailnet, TailnetDevice, TailnetUser } from "./types.js";

/** One end of a connection: a device, a stretch of addresses, or a device that a user or tag might yet have. */
export interface Party {
  name: string;
  /** Where it is. A device that does not exist yet may get any address of the tailnet. */
  spans: readonly AddressSpan[];
  device?: TailnetDevice;
  /** The key of the owner; a tagged device has none. */
  user?: string;
  /** The owner's email address, for SSH rules with `localpart:`. */
  email?: string | undefined;
  /** For addresses in a diff: only the other side has a route to them. */
  unrouted?: "subnet" | "internet" | undefined;
  /** The keys that select it whatever the policy defines: its tags, for one. */
  keys: readonly string[];
}

export function addressParty(span: AddressSpan): Party {
  return { name: describeSpan(span), spans: [span], keys: [] };
}

/** A device that a tag, group or autogroup does not have yet, or a Service. */
export function futureDevice(key: string): Party {
  const family = key.startsWith("tag:") || key === "autogroup:tagged" ? "autogroup:tagged" : "autogroup:member";
  const outsider = key.startsWith("svc:") || key === "autogroup:shared" || isExternal(key);
  const keys = outsider ? ["*", key] : ["*", family, key];
  return { name: key, spans: TAILNET_RANGES, keys };
}

/** `web` of `web.example.com`. Undefined for a name without a domain, and for an address. */
export function magicDnsLabel(name: string): string | undefined {
  return /^([a-z\d-]+)(\.[a-z\d-]+)*\.[a-z][a-z\d-]*$/.exec(name)?.[1];
}

/** The users, devices and routes of a tailnet, arranged for look-up. */
export class Directory {
  readonly dialect: Dialect;
  readonly users: ReadonlyMap<string, TailnetUser>;
  readonly devices: readonly Party[];
  /** Headscale only: the users that a name in a policy fits. */
  readonly usersNamed: (name: string) => readonly TailnetUser[];
  /** The addresses that subnet routers serve. */
  readonly subnets: Addresses;
  /** The tailnet's own ranges and its approved subnets. */
  readonly inside: Addresses;
  readonly routers: readonly Party[];
  private byAddress: Map<bigint, Party> | undefined;
  private readonly byName = new Map<string | undefined, Party[]>();
  private readonly keysByUser = new Map<string, readonly string[]>();

  constructor(tailnet: Tailnet) {
    this.dialect = tailnet.dialect ?? TAILSCALE;
    this.usersNamed = userFinder(this.dialect.headscale ? tailnet.users : []);
    this.users = new Map(tailnet.users.map((user) => [this.loginKey(user.loginName), user]));
    this.devices = tailnet.devices.map((device) => this.deviceParty(device));
    this.routers = this.devices.filter(({ device }) => device?.routes?.length && !device.sharedIn);
    const routes = this.routers.flatMap(({ device }) => device?.routes ?? []);
    this.subnets = addressesOf(routes.filter((route) => !isDefaultRoute(route)));
    this.inside = rangesOf([...subtract(TAILNET_RANGES, CHROMEOS_RANGE), ...this.subnets]);
  }

  /** The key of the user that a name in a policy stands for. A name that fits no user, or several, is its own key. */
  userKey(name: string): string {
    const [user, second] = this.usersNamed(name);
    return this.loginKey(user && !second ? user.loginName : name);
  }

  /** Headscale only: a user's name that differs from this one only in case. */
  inOtherCase(name: string): string | undefined {
    if (!this.dialect.headscale) return undefined;
    return [...this.users.values()]
      .flatMap((user) => [user.name, user.email])
      .flatMap((each) => (each ? [this.loginKey(each)] : []))
      .find((each) => each !== name && each.toLowerCase() === name.toLowerCase());
  }

  /** The addresses that the devices with a key carry traffic to, as subnet routers or as exit nodes. */
  routedBy(key: string): Addresses {
    const routes = this.routers.filter(({ keys }) => keys.includes(key)).flatMap(({ device }) => device?.routes ?? []);
    return rangesOf(routes.flatMap((route) => (isDefaultRoute(route) ? INTERNET : addressesOf([route]))));
  }

  deviceAt(address: AddressSpan): Party | undefined {
    this.byAddress ??= new Map(this.devices.flatMap((party) => party.spans.map(([start]) => [start, party])));
    return this.byAddress.get(address[0]);
  }

  /** By id, or else by the name or its first label. */
  devicesNamed(text: string): Party[] {
    const sought = text.toLowerCase().replace(/\.$/, "");
    if (this.byName.size === 0) {
      for (const party of this.devices) {
        const names = [party.device?.id, party.device?.name.toLowerCase().replace(/\.$/, ""), party.name.toLowerCase()];
        for (const name of new Set(names)) appendTo(this.byName, name, party);
      }
    }
    const withId = this.byName.get(text)?.filter(({ device }) => device?.id === text) ?? [];
    if (withId.length > 0) return withId;
    // Headscale's API leaves the MagicDNS domain out of its names.
    const label = this.dialect.headscale ? magicDnsLabel(sought) : undefined;
    return this.byName.get(sought) ?? this.byName.get(label ?? sought) ?? [];
  }

  /** Stands for a device of a user. */
  userParty(user: string): Party {
    return { name: user, spans: TAILNET_RANGES, ...this.ownedBy(user) };
  }

  private loginKey(login: string): string {
    const key = this.dialect.keyOf(login);
    return key.includes("@") ? key : `${key}@`;
  }

  private ownedBy(user: string): Pick<Party, "user" | "email" | "keys"> {
    const { email, type } = this.users.get(user) ?? {};
    const address = this.dialect.headscale ? email : type === "shared" ? undefined : user;
    return { user, email: address, keys: this.keysOfUser(user) };
  }

  private keysOfUser(user: string): readonly string[] {
    let keys = this.keysByUser.get(user);
    if (keys) return keys;
    const { role = "member", type } = this.users.get(user) ?? {};
    // The owner is an admin too.
    const roles = role === "owner" ? ["owner", "admin"] : role === "member" ? [] : [role];
    const domain = `user:*${user.slice(user.lastIndexOf("@"))}`;
    const more = this.dialect.headscale ? [] : [domain, ...roles.map((name) => `autogroup:${name}`)];
    const member = ["autogroup:member", ...more];
    keys = ["*", user, ...(type === "shared" ? ["autogroup:shared"] : member)];
    this.keysByUser.set(user, keys);
    return keys;
  }

  private deviceParty(device: TailnetDevice): Party {
    const name = device.name.split(".", 1)[0] || device.id;
    const spans = device.addresses.map(parseAddress).filter((span) => span !== undefined);
    const user = device.user ? this.loginKey(device.user) : undefined;
    // The tags of a shared-in device belong to another tailnet, and mean nothing in this one.
    if (device.sharedIn) return { name, spans, device, keys: ["*", "autogroup:shared", ...(user ? [user] : [])] };
    if (device.tags?.length) {
      return {
        name,
        spans,
        device,
        keys: ["*", "autogroup:tagged", ...device.tags.map((tag) => this.dialect.keyOf(tag))],
      };
    }
    return user ? { name, spans, device, ...this.ownedBy(user) } : { name, spans, device, keys: ["*"] };
  }
}
