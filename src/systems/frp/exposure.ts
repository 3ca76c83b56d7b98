import { resolve } from "node:path";
import type { Context } from "../../changes/context.js";
import { normalizeHost } from "../../formats/address.js";
import { linesBackward } from "../../instance/lines-backward.js";
import { scrubText } from "../../secrets/scrub.js";
import { type Hop, type Leg, portOf, type ExposureList, type Exposure } from "../exposure-source.js";
import { type Config, loadConfig, serverNames } from "./config/config.js";
import { exposuresOf, isUdp, rewrittenHost } from "./entries/exposures.js";
import { hostNamesOf, isSecretType, numberAt, targetEndpoint, targetOf, textAt, textsAt } from "./entries/facts.js";
import { type Configured, configuredEntries } from "./entries/listing.js";
import { frpStatus, type Status, type StatusRow } from "./runtime/status.js";

const system = "frp";

/** What frps serves, or what frpc runs without its file saying so. */
function runningExposure({ name, type, remoteAddr, status }: StatusRow): Exposure {
  return {
    audience: isSecretType(type) ? "overlay" : "internet",
    entry: `${type}://${remoteAddr ?? name}`,
    hops: [`frp proxy ${name}`],
    target: "not in this instance's file",
    live: status === "online" || status === "running",
  };
}

export async function listExposures({ instance }: Context): Promise<ExposureList> {
  const [config, status] = await Promise.all([loadConfig(instance), frpStatus(instance)]);
  if (status.role === "server")
    return { exposures: status.rows.map(runningExposure), unknown: status.running ? [] : status.warnings };
  const entries = await configuredEntries(instance, config);
  const rows = new Map(status.rows.map((row) => [row.name, row.status]));
  const names = new Set(entries.map(({ name }) => name));
  const configured = entries
    .filter(({ enabled, name }) => enabled || rows.get(name) === "running")
    .flatMap((entry) => {
      const state = rows.get(entry.name);
      const live =
        status.running === false ? false : state === "unknown" || state === "visitor" ? undefined : state === "running";
      return exposuresOf(entry, serverNames(config)).map((exposure) => ({ ...exposure, live }));
    });
  return {
    exposures: [...configured, ...status.rows.filter(({ name }) => !names.has(name)).map(runningExposure)],
    unknown: config.unreadable,
  };
}

/** How closely a proxy fits the URL, as frps ranks them: an exact host before a wildcard, then the longest location. */
function fit(config: Config, { section, fields }: Configured, url: URL): number {
  const host = normalizeHost(url.hostname);
  const { serverAddr, subDomainHost } = serverNames(config);
  if (section === "visitors") return 0;
  if (fields.type === "tcp" || fields.type === "udp") {
    const sameProtocol = (fields.type === "udp") === (url.protocol === "udp:");
    return Number(sameProtocol && normalizeHost(serverAddr) === host && numberAt(fields, "remotePort") === portOf(url));
  }
  const hostFit = (name: string): number => {
    if (name === host || (name.endsWith(".<subdomainhost>") && name.split(".")[0] === host.split(".")[0])) return 300;
    return name.startsWith("*") && host.endsWith(name.slice(1)) ? name.length : 0;
  };
  const best = Math.max(0, ...hostNamesOf(fields, subDomainHost).map((name) => hostFit(name.toLowerCase())));
  const locations = textsAt(fields, "locations");
  const longest = Math.max(
    ...(locations.length > 0 ? locations : [""]).map((location) =>
      url.pathname.startsWith(location) ? location.length : -1,
    ),
  );
  // An http proxy often stands behind a server that ends TLS, so the scheme only breaks a tie.
  return best > 0 && longest >= 0
    ? best * 10_000 + longest * 2 + Number(`${textAt(fields, "type")}:` === url.protocol)
    : 0;
}

function stateHops({ running, rows, warnings }: Status, name: string): Hop[] {
  const detail = warnings.join(" ");
  if (running === false)
    return [{ hop: "connector", system, status: "broken", detail, fix: 'Start frpc: "netwright frp restart".' }];
  const row = rows.find((candidate) => candidate.name === name);
  if (!row || row.status === "unknown") return [{ hop: "connector", system, status: "unknown", detail }];
  const connector: Hop = { hop: "connector", system, status: "ok", detail: "frpc is running." };
  const state = [`The proxy ${name} is ${row.status}`, row.error, row.drift].filter(Boolean).join(": ");
  if (row.status === "running" && !row.drift)
    return [connector, { hop: "proxy", system, status: "ok", detail: `${state}.` }];
  const fix = row.drift
    ? 'Load the file with "netwright frp apply".'
    : "Remove the cause that frp gives, with frp_proxy_update or at the backend.";
  return [connector, { hop: "proxy", system, status: "broken", detail: `${state}.`, fix }];
}

async function recentLines({ main, settings }: Config, name: string): Promise<string[]> {
  const file = textAt(main.top.fields, "log", "to");
  const found: string[] = [];
  let read = 0;
  if (!file || file === "console") return found;
  for await (const { text } of linesBackward(resolve(settings.workDir, file))) {
    if (text.includes(`${name}]`)) found.push(`frpc ${scrubText(text).slice(0, 300)}`);
    if (found.length === 5 || ++read === 5000) break;
  }
  return found;
}

export async function trace({ instance }: Context, url: URL): Promise<Leg | undefined> {
  const config = await loadConfig(instance);
  const [entry] = (await configuredEntries(instance, config))
    .filter((candidate) => fit(config, candidate, url) > 0)
    .toSorted((a, b) => Number(b.enabled) - Number(a.enabled) || fit(config, b, url) - fit(config, a, url));
  if (!entry) return undefined;
  const { name, enabled, fields } = entry;
  if (!enabled) {
    return {
      hops: [
        {
          hop: "rule",
          system,
          status: "broken",
          detail: `The proxy ${name} is disabled.`,
          fix: "Enable it with frp_proxy_enable.",
        },
      ],
    };
  }
  const endpoint = isUdp(entry) ? undefined : targetEndpoint(fields);
  const tls = fields.plugin
    ? textAt(fields, "plugin", "type")?.endsWith("2https")
    : fields.type === "https" || (fields.type === "tcp" && url.protocol === "https:");
  return {
    hops: [
      { hop: "rule", system, status: "ok", detail: `The proxy ${name} sends it to ${targetOf(entry)}.` },
      ...stateHops(await frpStatus(instance), name),
    ],
    next: endpoint && { endpoints: [endpoint], host: rewrittenHost(entry) ?? url.hostname, path: url.pathname, tls },
    logs: await recentLines(config, name).catch(() => []),
  };
}
