import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import { isRecord, valueAt } from "../../formats/data.js";
import type { Alias, Searchable, SearchObject } from "../search-source.js";
import type { Device, User } from "./api/model.js";
import { backendOf, isHeadscale } from "./backend.js";
import { nameserversKind, readSplitDns, searchPathsKind } from "./kinds/dns.js";
import { spelling } from "./policy-editing/entries.js";
import type { Policy } from "./policy/index.js";
import { parsePolicy } from "./tailnet.js";

type IsSought = (value: string) => boolean;

/** Each rule, group, host and so on is an object of its own, with its line. */
function policyObjects(policy: Policy): SearchObject[] {
  return Object.entries(isRecord(policy.data) ? policy.data : {}).flatMap(([section, content]) => {
    const at = (key: string | number, label: string, fields: unknown): SearchObject => ({
      object: `policy ${label}, line ${policy.lineOf([section, key])}`,
      fields,
    });
    if (Array.isArray(content)) return content.map((rule: unknown, index) => at(index, `${section}[${index}]`, rule));
    return Object.entries(isRecord(content) ? content : {}).map(([name, value]) =>
      at(name, `${section} ${name}`, { name, [section]: value }),
    );
  });
}

/** The groups, hosts and IP sets that hold what is sought, directly or through one another. */
function definedNames(data: unknown, isSought: IsSought, known: readonly Alias[]): Alias[] {
  const definitions = ["groups", "hosts", "ipsets"].flatMap((section) => {
    const content = valueAt(data, spelling(data, [section]));
    return Object.entries(isRecord(content) ? content : {});
  });
  const found = new Map(known.map((alias) => [alias.name, alias]));
  for (let count = -1; count !== found.size;) {
    count = found.size;
    for (const [name, members] of definitions) {
      const member = [members]
        .flat()
        .map((each) =>
          String(each)
            .replace(/^add /, "")
            .replace(/^host:/, ""),
        )
        .find((each) => isSought(each) || found.has(each));
      if (member !== undefined && !found.has(name)) found.set(name, { name, via: `${name} has ${member}` });
    }
  }
  return [...found.values()];
}

function memberNames(devices: readonly Device[], users: readonly User[], isSought: IsSought): Alias[] {
  const ofDevices = devices
    .filter(({ name, hostname = "", addresses }) => [name, hostname, ...addresses].some(isSought))
    .flatMap(({ name: device, addresses, tags }) =>
      [...addresses, ...tags].map((name) => ({ name, via: `the device ${device} has ${name}` })),
    );
  const ofUsers = users.flatMap(({ loginName, alias, email, role }) => {
    const names = [loginName, alias, email].filter((name) => name !== undefined);
    const all = [...names, ...(role && role !== "member" ? [`autogroup:${role}`] : [])];
    return names.some(isSought) ? all.map((name) => ({ name, via: `${name} covers the user ${loginName}` })) : [];
  });
  return [...ofDevices, ...ofUsers];
}

async function dnsObjects(context: Context): Promise<SearchObject[]> {
  if (isHeadscale(context)) return [];
  const [nameservers, searchPaths, splitDns] = await Promise.all([
    nameserversKind.read?.({}, context),
    searchPathsKind.read?.({}, context),
    readSplitDns(context),
  ]);
  return [
    { object: "the DNS settings", fields: { nameservers: nameservers?.dns, ...searchPaths } },
    ...Object.entries(splitDns).map(([domain, servers]) => ({
      object: `the split DNS of ${domain}`,
      fields: { domain, nameservers: servers },
    })),
  ];
}

export async function searchable(context: Context, isSought: IsSought): Promise<Searchable> {
  const backend = backendOf(context);
  const unknown: string[] = [];
  // A credential's scopes need not cover every part.
  const part = <T>(what: string, reading: Promise<T>): Promise<T | undefined> =>
    reading.catch((error: unknown) => void unknown.push(`${what}: ${messageOf(error)}`));
  const [policy, devices = [], users = [], keys = [], dns = []] = await Promise.all([
    part(
      "the policy",
      backend.policy().then(({ text }) => parsePolicy(text)),
    ),
    part("the devices", backend.devices()),
    part("the users", backend.users()),
    part("the keys", backend.keys()),
    part("DNS", dnsObjects(context)),
  ]);
  const loginOf = (id?: string): string | undefined => users.find((user) => user.id === id)?.loginName;
  const objects = [
    ...(policy ? policyObjects(policy) : []),
    ...users.map(({ loginName, displayName, email }) => ({
      object: `user ${loginName}`,
      fields: { loginName, displayName, email },
    })),
    ...devices.map(({ name, hostname, addresses, user, tags, enabledRoutes }) => ({
      object: `device ${name}`,
      fields: { name, hostname, addresses, user, tags, enabledRoutes },
    })),
    ...keys
      .filter(({ invalid }) => !invalid)
      .map(({ id, description, tags, user, userId }) => ({
        object: `key ${id}`,
        fields: { description, tags, user: user ?? loginOf(userId) },
      })),
    ...dns,
  ];
  return { objects, unknown, aliases: definedNames(policy?.data, isSought, memberNames(devices, users, isSought)) };
}
