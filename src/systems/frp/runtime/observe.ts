import { splitHostPort } from "../../../formats/address.js";
import { mergePatch } from "../../../formats/data.js";
import type { HttpClient } from "../../../http/client.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, enabledEntries, serverNames } from "../config/config.js";
import type { Definition, Entry } from "../config/file.js";
import { numberAt, portAddressIn, textAt } from "../entries/facts.js";
import type { Fields } from "../entries/keys.js";
import { entryKey, type EntryRef } from "../entries/state.js";
import { adminApi, loadedFields, readsSameFile, runningProxies, type RunningProxy, wireName } from "./api.js";
import { differingKeys } from "./differences.js";
import { readLastLoad } from "./load.js";
import { type Login, loginOf, notLoggedIn, waitsForServer } from "./login.js";
import { explainNoAnswer, type NoAnswer } from "./no-answer.js";
import { definitionOf, storeEntries } from "./store.js";

/** An entry that frpc has loaded. */
export interface Loaded extends Definition {
  /** Its status. A visitor has none. */
  proxy?: RunningProxy;
  /** frpc reported all of its keys. Before 0.68 it reports a proxy's addresses only, and the rest are the file's. */
  exact: boolean;
  fromStore: boolean;
  /** The file has an entry of that name, enabled or not. */
  inFile: boolean;
}

/** What the running frpc says of itself. */
export interface Observation {
  /** Set when it could not be asked. */
  noAnswer?: NoAnswer;
  /** By `entryKey`. */
  loaded: Map<string, Loaded>;
  /** The enabled entries of its store, loaded or not. */
  stored: Definition[];
  /** The status of every proxy, also when only one entry was asked for. */
  proxies: RunningProxy[];
  login: Login;
  /** It reads a file with other text than the one that netwright manages. */
  otherFile: boolean;
}

const AT_ONCE = 8;

export const ONLY_IN_STORE = "it is in frpc's store, not in the file";

function fieldsInStatus({ type, local_addr, remote_addr, plugin }: RunningProxy, inFile: Fields = {}): Fields {
  const local = splitHostPort(local_addr);
  const remotePort = numberAt(inFile, "remotePort") && portAddressIn(remote_addr)?.port;
  return {
    ...inFile,
    type,
    ...(local && { localIP: local.host, localPort: local.port }),
    ...(remotePort ? { remotePort } : {}),
    ...(plugin === (textAt(inFile, "plugin", "type") ?? "") ? {} : { plugin: { type: plugin } }),
  };
}

async function loadedEntries(
  admin: HttpClient,
  config: Config,
  proxies: readonly RunningProxy[],
  stored: readonly Definition[],
  visitors: readonly string[],
): Promise<Loaded[]> {
  const inFile = new Map(config.entries.map((entry) => [entryKey(entry), entry]));
  const inStore = new Set(stored.map(entryKey));
  let reportsKeys = true;
  const load = async (ref: EntryRef, proxy?: RunningProxy): Promise<Loaded[]> => {
    const reported = reportsKeys ? await loadedFields(admin, ref.section, proxy?.name ?? ref.name) : undefined;
    if (reported === undefined && /^[\w-][\w.-]*$/.test(ref.name)) reportsKeys = false;
    const entry = inFile.get(entryKey(ref));
    const assumed = proxy ? fieldsInStatus(proxy, entry?.fields) : reported === undefined && entry?.fields;
    // For a legacy INI file, frpc reports a plugin's options without its type. Its status has that.
    const typed = reported && proxy?.plugin ? mergePatch(reported, { plugin: { type: proxy.plugin } }) : reported;
    const fields = typed ?? assumed;
    if (!fields || (!proxy && fields.enabled === false)) return [];
    const fromStore = proxy?.source === "store" || inStore.has(entryKey(ref));
    return [
      {
        ...definitionOf(ref.section, fields),
        name: ref.name,
        proxy,
        exact: Boolean(reported),
        fromStore,
        inFile: Boolean(entry),
      },
    ];
  };
  const tasks = [
    ...proxies.map((proxy) => () => load({ section: "proxies", name: proxy.name }, proxy)),
    ...visitors.map((name) => () => load({ section: "visitors", name })),
  ];
  const loaded: Loaded[] = [];
  for (let at = 0; at < tasks.length; at += AT_ONCE)
    loaded.push(...(await Promise.all(tasks.slice(at, at + AT_ONCE).map((task) => task()))).flat());
  return loaded;
}

async function ask(instance: Instance, config: Config, admin: HttpClient, only?: EntryRef): Promise<Observation> {
  const lastLoad = await readLastLoad(instance);
  const earlier = Object.keys(lastLoad?.entries ?? {});
  const known = new Set([...config.entries.map(entryKey), ...earlier, ...(only ? [entryKey(only)] : [])]);
  const prefix = wireName(config, "");
  // Older releases put the user before each name in their status.
  const proxies = (await runningProxies(admin)).map((proxy) => {
    const isPrefixed = proxy.name.startsWith(prefix) && !known.has(entryKey({ section: "proxies", name: proxy.name }));
    const short = proxy.name.slice(prefix.length);
    return isPrefixed && known.has(entryKey({ section: "proxies", name: short })) ? { ...proxy, name: short } : proxy;
  });
  const stored = await storeEntries(config, admin);
  // frpc has no list of its visitors, so it is asked for each name that it may have.
  const visitors = [...new Set([...known, ...stored.map(entryKey)])].flatMap(
    (key) => /^visitors (.*)/s.exec(key)?.[1] ?? [],
  );
  const isAskedFor = (ref: EntryRef): boolean => !only || entryKey(ref) === entryKey(only);
  const loaded = await loadedEntries(
    admin,
    config,
    proxies.filter(({ name }) => isAskedFor({ section: "proxies", name })),
    stored,
    visitors.filter((name) => isAskedFor({ section: "visitors", name })),
  );
  const given = lastLoad ? earlier : enabledEntries(config).map(entryKey);
  return {
    loaded: new Map(loaded.map((entry) => [entryKey(entry), entry])),
    stored,
    proxies,
    login: await loginOf(instance, config, proxies, new Set(given)),
    otherFile: (await readsSameFile(admin, config)) === false,
  };
}

/** Asks frpc about all of its entries, or `only` one. It changes nothing. */
export async function observe(instance: Instance, config: Config, only?: EntryRef): Promise<Observation> {
  let failure: unknown;
  try {
    const admin = await adminApi(instance, config);
    if (admin) return await ask(instance, config, admin, only);
  } catch (error) {
    failure = error;
  }
  return {
    noAnswer: await explainNoAnswer(instance, config, failure),
    loaded: new Map(),
    stored: await storeEntries(config).catch(() => []),
    proxies: [],
    login: {},
    otherFile: false,
  };
}

/** Outside a reload, proxies that all wait for frps mean that it is gone. */
export function loginAtRest(config: Config, { login, proxies }: Observation): Login {
  return login.loggedIn !== false && waitsForServer(proxies) ? notLoggedIn(config) : login;
}

/** frpc reads `serverAddr` only when it starts. Says so if it serves at another one than the file has now. */
export function otherServerWarning(config: Config, { proxies }: Observation): string | undefined {
  const byPort = proxies.find(({ type, status }) => status === "running" && (type === "tcp" || type === "udp"));
  const [running, { serverAddr }] = [portAddressIn(byPort?.remote_addr)?.host, serverNames(config)];
  const isTemplate = config.main.written.slots.some(({ path }) => String(path[0]).toLowerCase() === "serveraddr");
  if (!running || running === serverAddr || isTemplate) return undefined;
  return `frpc is connected to ${running}, though ${config.main.name} now names ${serverAddr}, which takes a restart.`;
}

export function otherFileWarning({ main }: Config): string {
  return `frpc reads another file than ${main.path}, or an older copy: a container keeps the old one when a mounted file is replaced. Check frp.config, or restart frpc.`;
}

/** How what frpc has loaded under a name differs from the file. `wanted` is the file's entry, if it is to run. */
export function driftOf(
  wanted: Pick<Entry, keyof Definition | "written"> | undefined,
  loaded: Loaded | undefined,
): string | undefined {
  if (!loaded) return wanted && "frpc has not loaded it";
  if (loaded.fromStore) return wanted ? "frpc's store overrides it" : ONLY_IN_STORE;
  if (!wanted) return loaded.inFile ? "it is disabled, but frpc has not reloaded" : "it is no longer in the file";
  const keys = differingKeys(wanted, loaded);
  return keys.length > 0
    ? `frpc runs an earlier version of it, which differs in ${keys.slice(0, 6).join(", ")}`
    : undefined;
}

/** What makes frpc agree with the file about an entry. */
export function driftFix(config: Config, { otherFile }: Observation, loaded?: Loaded): string {
  if (loaded?.fromStore) return "Delete it from the store, on frpc's web page.";
  return otherFile ? otherFileWarning(config) : 'Load the file with "netwright frp apply".';
}
