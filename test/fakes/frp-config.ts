import { readdirSync, readFileSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { getStaticTOMLValue, parseTOML } from "toml-eslint-parser";
import { parse as parseYaml } from "yaml";

// Reads a file the way frpc does, with none of netwright's code: netwright takes its TOML data from another library.

const KEYS = {
  proxies: "name type enabled annotations transport metadatas loadBalancer healthCheck localIP localPort plugin",
  visitors: "name type enabled transport secretKey serverUser serverName bindAddr bindPort plugin",
  tcp: "remotePort",
  udp: "remotePort",
  http: "customDomains subdomain locations httpUser httpPassword hostHeaderRewrite requestHeaders responseHeaders routeByHTTPUser",
  https: "customDomains subdomain",
  tcpmux: "customDomains subdomain httpUser httpPassword routeByHTTPUser multiplexer",
  stcp: "secretKey allowUsers",
  sudp: "secretKey allowUsers",
  xtcp: "secretKey allowUsers natTraversal protocol keepTunnelOpen maxRetriesAnHour minRetryInterval fallbackTo fallbackTimeoutMs",
};

const numbers = (ranges: string) =>
  ranges.split(",").flatMap((range) => {
    const [from, to = from] = range.split("-").map(Number);
    return Array.from({ length: to - from + 1 }, (_, index) => from + index);
  });

/** The two forms in frp's README. Any other action is an error, so a "{{" that netwright let through is caught. */
export function renderTemplate(text: string, env: Record<string, string>) {
  const range = /\s*\{\{- range \$_, \$v := parseNumberRangePair "(.*?)" "(.*?)" \}\}([^]*?)\s*\{\{- end \}\}/g;
  return text
    .replace(range, (_all, firsts, seconds, body) =>
      numbers(firsts)
        .map((first, index) =>
          body.replaceAll("{{ $v.First }}", first).replaceAll("{{ $v.Second }}", numbers(seconds)[index]),
        )
        .join(""),
    )
    .replace(/\{\{(?: \$?\.Envs\.(\w+) \}\})?/g, (_all, name) => {
      if (!name) throw new Error("template: frp: unexpected action");
      return env[name] ?? "<no value>";
    });
}

export function parseFrpText(text: string, file: string, env: Record<string, string> = {}): any {
  const rendered = renderTemplate(text.replace(/^\ufeff/, ""), env);
  if (file.endsWith(".toml")) return getStaticTOMLValue(parseTOML(rendered, { tomlVersion: "1.0" }));
  return (file.endsWith(".json") ? JSON.parse(rendered) : parseYaml(rendered, { version: "1.1" })) ?? {};
}

/** The main file's settings, and the entries that would run. `knowsEnabled` is false before frp 0.66. */
export function loadFrpc(path: string, env: Record<string, string>, { strict = true, knowsEnabled = true } = {}) {
  const read = (file: string) => parseFrpText(readFileSync(file, "utf8"), file, env);
  const common = read(path);
  const files = [common];
  for (const pattern of common.includes ?? []) {
    const folder = resolve(dirname(path), dirname(pattern));
    const glob = new RegExp(`^${basename(pattern).replaceAll(".", "\\.").replaceAll("*", ".*")}$`);
    for (const name of readdirSync(folder)) if (glob.test(name)) files.push(read(resolve(folder, name)));
  }
  const [proxies, visitors] = ["proxies", "visitors"].map((section) => {
    const entries = files.flatMap((file) => file[section] ?? []);
    for (const entry of entries) {
      if (!KEYS[entry.type]) throw new Error(`unknown proxy type: ${entry.type}`);
      const known = `${KEYS[section]} ${KEYS[entry.type]}`.toLowerCase().split(" ");
      const unknown = Object.keys(entry).find(
        (key) => !known.includes(key.toLowerCase()) || (key === "enabled" && !knowsEnabled),
      );
      if (strict && unknown) throw new Error(`json: unknown field "${unknown}"`);
      if (entries.find(({ name }) => name === entry.name) !== entry)
        throw new Error(`proxy name [${entry.name}] is duplicated`);
    }
    const started = (entry) => !common.start?.length || common.start.includes(entry.name);
    return entries.filter((entry) => started(entry) && (entry.enabled !== false || !knowsEnabled));
  });
  return { common, proxies, visitors };
}
