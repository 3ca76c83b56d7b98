import type { Instance } from "../../../instance/instance.js";
import type { Config } from "../config/config.js";
import type { Definition } from "../config/file.js";
import { isUdp } from "../entries/facts.js";
import { dashboardApi, type RunningProxy, servedProxies, wireName } from "./api.js";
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

const HOW_TO_CUT = '"netwright frp restart" cuts them; frp.cutConnections: true does that at each such change.';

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
async function openConnections(instance: Instance, config: Config): Promise<Map<string, number>> {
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
  const counts = await openConnections(instance, config).catch(() => undefined);
  const sentences = all.flatMap((lingering) => {
    const { section, name, fields } = lingering.entry;
    // The connections of xtcp do not pass through frps.
    const open = section === "proxies" && fields.type !== "xtcp" ? counts?.get(wireName(config, name)) : undefined;
    return open === 0 ? [] : sentenceFor(lingering, open);
  });
  const more = sentences.length > 3 ? [`So do those of ${sentences.length - 3} more entries.`] : [];
  return sentences.length > 0 ? [[...sentences.slice(0, 3), ...more, HOW_TO_CUT].join(" ")] : [];
}
