import { isIP } from "node:net";
import { type Liveness, notLive } from "../../../changes/kind.js";
import { type Endpoint, isLoopback, joinHostPort, normalizeHost } from "../../../formats/address.js";
import { sameData } from "../../../formats/data.js";
import { socketOwners } from "../../../host/socket-owners.js";
import { listeningSockets, openConnections, procFolder } from "../../../host/socket-table.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, enabledEntries, loadConfig } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { isUdp, targetEndpoint } from "../entries/facts.js";
import { dashboardApi, type RunningProxy, servedProxies, webServerEndpoint, wireName } from "./api.js";
import { differingKeys } from "./differences.js";

/** An entry as it ran before a write, and as it runs after it. */
export interface EntryChange {
  before?: Definition;
  after?: Definition;
}

/** An entry that was closed or changed. frp leaves its connections working, by the old settings. */
export interface Lingering {
  entry: Definition;
  closed: boolean;
  /** Its traffic is to go to another backend now. */
  moved: boolean;
}

/** These change neither who gets in nor what they reach. */
const HARMLESS = /^(?:annotations|metadatas|healthCheck|transport|loadBalancer|responseHeaders)\b/;
const BACKEND = /^(?:localIP|localPort|plugin)\b/;

const HOW_TO_CUT =
  '"netwright frp restart" cuts them, and so does an frp_proxy tool that is given cutConnections: true.';

export function lingeringOf({ before, after }: EntryChange): Lingering | undefined {
  if (!before || isUdp(before)) return undefined;
  const keys = after && differingKeys(before, after).filter((key) => !HARMLESS.test(key));
  if (keys?.length === 0) return undefined;
  return { entry: before, closed: !after, moved: keys?.some((key) => BACKEND.test(key)) ?? false };
}

/** `proxies` is frpc's status from before the reload, in which a proxy that never started has no connections. */
export function lingeringAfter(changes: readonly EntryChange[], proxies: readonly RunningProxy[]): Lingering[] {
  const idle = new Set(proxies.filter(({ status }) => !/running|check failed/.test(status)).map(({ name }) => name));
  return changes
    .flatMap((change) => lingeringOf(change) ?? [])
    .filter(({ entry }) => entry.section === "visitors" || (proxies.length > 0 && !idle.has(entry.name)));
}

/** By the name that frps knows. Empty without its dashboard. */
async function connectionCounts(instance: Instance, config: Config): Promise<Map<string, number>> {
  const dashboard = await dashboardApi(instance, config);
  return new Map((dashboard ? await servedProxies(dashboard) : []).map(({ name, curConns }) => [name, curConns]));
}

function sentenceFor({ entry: { name, fields }, closed, moved }: Lingering, open: number | undefined): string {
  const counted = open === undefined ? "Connections" : open === 1 ? "1 connection" : `${open} connections`;
  const [are, last] = open === 1 ? ["is", "lasts until it ends"] : ["are", "last until they end"];
  const lasting = `${counted} that ${are} already open through "${name}" ${last}${closed ? "" : ", by the old settings"}.`;
  if (fields.type !== "http" || !(closed || moved)) return lasting;
  const reuse = closed ? "a new proxy on the same host name would get them" : "sends new requests over them";
  return `${lasting} frps keeps its connections to the old backend until they are idle for 60 s, and ${reuse}.`;
}

/** Says which connections outlast a change, and how many where frps's dashboard tells. */
export async function lingeringWarnings(
  instance: Instance,
  config: Config,
  all: readonly Lingering[],
): Promise<string[]> {
  if (all.length === 0) return [];
  const counts = await connectionCounts(instance, config).catch(() => undefined);
  const sentences = all.flatMap((lingering) => {
    const { section, name, fields } = lingering.entry;
    // The connections of xtcp do not pass through frps.
    const open = section === "proxies" && fields.type !== "xtcp" ? counts?.get(wireName(config, name)) : undefined;
    return open === 0 ? [] : sentenceFor(lingering, open);
  });
  const more = sentences.length > 3 ? [`So do those of ${sentences.length - 3} more entries.`] : [];
  return sentences.length > 0 ? [[...sentences.slice(0, 3), ...more, HOW_TO_CUT].join(" ")] : [];
}

/** How many connections frpc has open to an endpoint. It is the process that listens on the admin API's port. */
async function connectionsTo(instance: Instance, config: Config, { host, port }: Endpoint): Promise<number> {
  const proc = procFolder(instance.env);
  const adminPort = webServerEndpoint(config)?.port;
  const admin = (await listeningSockets(proc, "tcp"))?.find((socket) => socket.port === adminPort);
  const isThere = (peer: Endpoint): boolean =>
    peer.port === port &&
    (!isIP(host) || peer.host === normalizeHost(host) || (isLoopback(host) && isLoopback(peer.host)));
  const open = admin ? (await openConnections(proc)).filter(({ peer }) => isThere(peer)) : [];
  if (!admin || open.length === 0) return 0;
  const owners = await socketOwners(proc, [admin.inode, ...open.map(({ inode }) => inode)]);
  // Another user's processes cannot be seen. A connection of theirs then counts, since it may be frpc's.
  return open.filter(({ inode }) => owners.get(inode)?.pid === owners.get(admin.inode)?.pid).length;
}

/** frps sends new requests over the connections that it has, so an http proxy has not moved while any is left. */
export async function oldBackendLiveness(instance: Instance, change: EntryChange): Promise<Liveness> {
  const { before, after } = change;
  const old = before?.fields.type === "http" && after && lingeringOf(change)?.moved && targetEndpoint(before.fields);
  if (!old) return { live: true };
  const config = await loadConfig(instance);
  // The connections of another proxy to that backend cannot be told from this one's.
  if (enabledEntries(config).some(({ fields }) => sameData(targetEndpoint(fields), old))) return { live: true };
  if ((await connectionsTo(instance, config, old)) === 0) return { live: true };
  const reason = `frpc still has connections to ${joinHostPort(old.host, old.port)}, and requests for "${before.name}" go there until those have been idle for 60 s.`;
  return notLive(`${reason} Repeat the call with cutConnections: true to cut them.`);
}
