import type { z } from "zod";
import { joinHostPort, splitHostPort } from "../../../formats/address.js";
import { type DataPath, describePath, isRecord, valueAt, sameData } from "../../../formats/data.js";
import { leavesOf } from "../../../formats/leaves.js";
import { cached, appendTo } from "../../../formats/maps.js";
import { shapeOf } from "../../../formats/schema-shape.js";
import { addressFaults, fault, type FrpFault, keyFaults } from "../config/faults.js";
import { FILE_SCHEMAS } from "../config/file-keys.js";
import type { Definition } from "../config/file.js";
import { bindEndpoint, hostNamesOf, isSecretType, nounOf, numberAt, textAt, textsAt } from "./facts.js";
import { entrySchema, type Fields, typesWithKey } from "./keys.js";

function misplaced({ section, fields }: Definition, path: DataPath): string | undefined {
  const [key] = path;
  const types = path.length === 1 ? typesWithKey(section, String(key)) : [];
  if (types.length > 0)
    return `"${key}" is not a key of type ${textAt(fields, "type")}; it is for ${types.join(", ")}.`;
  const top = path.reduce<z.core.$ZodType | undefined>((schema, name) => shapeOf(schema)?.[name], FILE_SCHEMAS.client);
  if (!top) return undefined;
  const [inner] = leavesOf(valueAt(fields, path));
  const name = describePath(isRecord(valueAt(fields, path)) ? [...path, ...(inner?.path ?? [])] : path);
  return `"${name}" is a top-level key, but is inside [[${section}]]; move it above the first table.`;
}

const PLUGIN_NEEDS: Record<string, string> = {
  http2http: "localAddr",
  http2https: "localAddr",
  https2http: "localAddr",
  https2https: "localAddr",
  tls2raw: "localAddr",
  static_file: "localPath",
  unix_domain_socket: "unixPath",
};
const ANNOTATION =
  /^(?:(?![^/]*(?:\.[.-]|-\.))[a-z\d](?:[a-z\d.-]{0,251}[a-z\d])?\/)?[a-z\d](?:[\w.-]{0,61}[a-z\d])?$/i;
const DOMAIN = /^(?:\*|(?:\*\.)?[\w-]+(?:\.[\w-]+)*)$/;

function* proxyFaults({ fields, unset }: Definition): Generator<FrpFault> {
  const type = textAt(fields, "type") ?? "";
  const plugin = textAt(fields, "plugin", "type");
  const settled = (value: string): boolean => unset.length === 0 || !value.includes("{{");
  if (!plugin && !fields.localPort) yield fault("error", "localPort", '"localPort" is required, or else a plugin.');
  if (!plugin) yield* addressFaults(fields, { localIP: "localPort" });
  const needed = Object.entries(PLUGIN_NEEDS).find(([name]) => name === plugin)?.[1];
  if (needed && !textAt(fields, "plugin", needed)) {
    yield fault(plugin === "http2http" ? "error" : "checking", "plugin", `"plugin.${needed}" is required.`);
  }
  const address = textAt(fields, "plugin", "localAddr");
  if (address && settled(address) && !splitHostPort(address)) {
    yield fault("warning", "plugin.localAddr", '"plugin.localAddr" should be host:port.');
  }
  if (["http", "https", "tcpmux"].includes(type) && !fields.subdomain && !valueAt(fields, ["customDomains", 0])) {
    yield fault("checking", "", `Type ${type} needs "customDomains" or "subdomain".`);
  }
  if (type === "tcpmux" && !fields.multiplexer)
    yield fault("checking", "", 'Type tcpmux needs multiplexer "httpconnect".');
  const subdomain = textAt(fields, "subdomain") ?? "";
  if (settled(subdomain) && !/^[\w-]*$/.test(subdomain)) {
    yield fault(
      "error",
      "subdomain",
      '"subdomain" must be one label, without "." or "*"; a full name goes in "customDomains".',
    );
  }
  for (const domain of textsAt(fields, "customDomains").filter((each) => settled(each) && !DOMAIN.test(each))) {
    yield fault(
      "error",
      "customDomains",
      `"${domain}" is not a host name: leave out scheme, port and path, and write letters outside ASCII as punycode.`,
    );
  }
  if (textsAt(fields, "locations").some((location) => settled(location) && !/^(\/|$)/.test(location))) {
    yield fault("error", "locations", 'Each of "locations" must start with "/".');
  }
  if (textAt(fields, "healthCheck", "type") === "http" && !textAt(fields, "healthCheck", "path")) {
    yield fault("checking", "healthCheck", 'An http health check needs "healthCheck.path".');
  }
  for (const key of Object.keys(isRecord(fields.annotations) ? fields.annotations : {})) {
    if (!ANNOTATION.test(key))
      yield fault(
        "checking",
        "annotations",
        `The annotation key "${key}" takes at most 63 letters, digits, "-", "_" and ".", after an optional "domain/".`,
      );
  }
  if ((plugin === "socks5" || plugin === "http_proxy") && !isSecretType(type)) {
    const password = textAt(fields, "plugin", "password") ?? textAt(fields, "plugin", "httpPassword");
    if (!password)
      yield fault("warning", "plugin", `Without a password, ${plugin} is an open proxy into this network.`);
  }
}

/** What is wrong with one entry, taken alone. */
export function entryFaults(entry: Definition): FrpFault[] {
  const { section, fields } = entry;
  const required = ["name", "type", ...(section === "visitors" ? ["serverName", "bindPort"] : [])];
  const keyless = isSecretType(fields.type) && !fields.secretKey;
  return [
    ...keyFaults(entrySchema(section, fields), entry, (path) => misplaced(entry, path)),
    ...required
      .filter((key) => !fields[key])
      .map((key) => fault(key === "type" ? "reading" : "checking", "", `"${key}" is required.`)),
    ...(section === "proxies" ? proxyFaults(entry) : addressFaults(fields, { bindAddr: "bindPort" })),
    ...(isRecord(fields.plugin) && !fields.plugin.type
      ? [fault("reading", "plugin", '"plugin.type" is required.')]
      : []),
    ...(keyless ? [fault("warning", "", 'It has no "secretKey".')] : []),
  ];
}

/** frp reads an entry that is not to run, but checks nothing else of it. */
export function whileDisabled(each: FrpFault): FrpFault {
  if (each.level === "warning" || each.refusedOn === "reading") return each;
  return fault("warning", each.path, `Before it can be enabled: ${each.message}`);
}

/** Something that only one running entry can have, unless all are in one load-balancer group. */
interface Claim {
  key: string;
  what: string;
  path: string;
}

function claimsOf({ section, fields }: Definition): Claim[] {
  const type = textAt(fields, "type");
  const bind = section === "visitors" ? bindEndpoint(fields) : undefined;
  if (bind) {
    const key = `bind ${type === "sudp"} ${bind.host === "localhost" ? "127.0.0.1" : bind.host} ${bind.port}`;
    return [{ key, what: `The address ${joinHostPort(bind.host, bind.port)}`, path: "bindPort" }];
  }
  const port = numberAt(fields, "remotePort");
  if (port) return [{ key: `${type} ${port}`, what: `The remote ${type} port ${port}`, path: "remotePort" }];
  const locations = textsAt(fields, "locations");
  return hostNamesOf(fields).flatMap((host) =>
    (locations.length > 0 ? locations : [""]).map((location) => ({
      key: JSON.stringify([type, host.toLowerCase(), location, textAt(fields, "routeByHTTPUser")]),
      what: `The ${type} name ${host}${location}`,
      path: host.endsWith(">") ? "subdomain" : "customDomains",
    })),
  );
}

const claimKeys = new WeakMap<Definition, string[]>();

function keysClaimedBy(entry: Definition): string[] {
  return cached(claimKeys, entry, () => claimsOf(entry).map(({ key }) => key));
}

/** Whether two forms of an entry clash with the same others. */
export function hasSameClaims(a: Definition, b: Definition): boolean {
  return sameData([keysClaimedBy(a), a.fields.loadBalancer], [keysClaimedBy(b), b.fields.loadBalancer]);
}

const claimIndexes = new WeakMap<readonly Definition[], Map<string, number[]>>();

/** Those of a file's entries that claim something that `entry` claims, in their order. */
export function sharingClaims<Stored extends Definition>(stored: readonly Stored[], entry: Definition): Stored[] {
  const index = cached(claimIndexes, stored, () => {
    const holders = new Map<string, number[]>();
    for (const [position, each] of stored.entries())
      for (const key of keysClaimedBy(each)) appendTo(holders, key, position);
    return holders;
  });
  const positions = new Set(keysClaimedBy(entry).flatMap((key) => index.get(key) ?? []));
  return [...positions].toSorted((a, b) => a - b).flatMap((position) => stored[position] ?? []);
}

/** One entry's clashes with the others that run. */
export function clashesWith(others: readonly Definition[], entry: Definition): FrpFault[] {
  const own = new Set(keysClaimedBy(entry));
  const rivals = others.filter((other) => keysClaimedBy(other).some((key) => own.has(key)));
  return clashes([...rivals, entry]).at(-1) ?? [];
}

/** For each of the running entries, its clashes with those before it. */
export function clashes(running: readonly Definition[]): FrpFault[][] {
  const holders = new Map<string, Definition>();
  return running.map((entry) =>
    claimsOf(entry).flatMap(({ key, what, path }) => {
      const holder = holders.get(key);
      if (!holder) {
        holders.set(key, entry);
        return [];
      }
      const taken = `${what} is taken by the ${nounOf(holder.section)} "${holder.name}"`;
      const same = (name: string): boolean => groupValue(holder.fields, name) === groupValue(entry.fields, name);
      // frps balances every type but udp.
      const grouped = groupValue(entry.fields, "group") && same("group") && entry.fields.type !== "udp";
      if (!grouped) return fault("error", path, `${taken}.`);
      return same("groupKey") ? [] : fault("error", "loadBalancer", `${taken}, whose group has another groupKey.`);
    }),
  );
}

function groupValue(fields: Fields, key: string): string | undefined {
  return textAt(fields, "loadBalancer", key);
}
