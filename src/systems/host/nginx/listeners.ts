import { hostname } from "node:os";
import { normalizeHost, splitHostPort } from "../../../formats/address.js";
import { ALL, expression, intersect, type Listener, type Rule, type Selector, type Outcome } from "../proxy-rules.js";
import { accessOf } from "./access.js";
import { targetsOf } from "./location.js";
import { notEvaluated } from "./script.js";
import { serverRules } from "./server.js";
import { type Directive, named, valueOf } from "./syntax.js";

/** The servers that share a port on some addresses. */
interface Group {
  addresses: string[];
  port: number;
  tls: boolean;
  place: string;
  servers: Directive[];
  fallback: Directive;
}

const UNMERGED_SLASHES = {
  pattern: /(\/|%2f){2}/i,
  reason: 'netwright does not follow a path with "//" where merge_slashes is off',
};

function addressesOf(text: string): { hosts: string[]; port: number } {
  const { host, port } = /^\d+$/.test(text)
    ? { host: "*", port: +text }
    : (splitHostPort(text) ?? { host: text, port: 80 });
  return {
    hosts: host === "localhost" ? ["127.0.0.1", "::1"] : [host === "*" ? "0.0.0.0" : normalizeHost(host)],
    port,
  };
}

function groupsOf(top: Directive): Group[] {
  const byAddress = new Map<string, Group>();
  const servers = named(top.block, "server");
  for (const server of servers) {
    const lines = named(server.block, "listen");
    for (const { args, place } of lines.length > 0 ? lines : [{ args: ["80"], place: server.place }]) {
      const [text = "", ...flags] = args;
      if (text.startsWith("unix:") || flags.includes("udp") || flags.includes("quic")) continue;
      const { hosts, port } = addressesOf(text);
      for (const host of hosts) {
        const key = `${host} ${port}`;
        const group = byAddress.get(key) ?? {
          addresses: [host],
          port,
          tls: false,
          place,
          servers: [],
          fallback: server,
        };
        byAddress.set(key, group);
        group.servers.push(server);
        group.tls ||= flags.includes("ssl");
        if (flags.includes("default_server") || flags.includes("default")) group.fallback = server;
      }
    }
  }
  // "listen 80" and "listen [::]:80" are one way in.
  const position = new Map(servers.map((server, index) => [server, index]));
  const merged = new Map<string, Group>();
  for (const group of byAddress.values()) {
    const key = [group.port, group.tls, ...[group.fallback, ...group.servers].map((own) => position.get(own))].join();
    merged.set(key, { ...group, addresses: [...(merged.get(key)?.addresses ?? []), ...group.addresses] });
  }
  return [...merged.values()];
}

/** nginx prefers an exact name, then the longest `*.name`, then the longest `name.*`, then the first expression. */
function hostsOf(written: string): { name: string; rank: number; selector: Partial<Selector> }[] {
  if (written.startsWith("~")) {
    // It gets the host in lower case, and ignores case for an expression that has a capital.
    return [
      {
        name: written,
        rank: 3000,
        selector: { conditions: [expression("host", written.slice(1), /[A-Z]/.test(written))] },
      },
    ];
  }
  const name = (written === "$hostname" ? hostname() : written).toLowerCase();
  if (name === "" || name === "_") return [];
  if (name.startsWith(".")) return [...hostsOf(name.slice(1)), ...hostsOf(`*${name}`)];
  if (!name.endsWith(".*"))
    return [{ name, rank: name.startsWith("*") ? 1000 - name.length : 0, selector: { host: name } }];
  const test = (host: string): boolean => host.startsWith(name.slice(0, -1));
  return [{ name, rank: 2000 - name.length, selector: { conditions: [{ on: "host", pattern: name, test }] } }];
}

function httpRules(http: Directive, { servers, fallback, tls }: Group): Rule[] {
  const rules = new Map(servers.map((server) => [server, serverRules(http, server, tls)]));
  const names = servers.flatMap((server) =>
    named(server.block, "server_name").flatMap(({ args }) => args.flatMap(hostsOf).map((own) => ({ ...own, server }))),
  );
  // Of two servers with one name, the first has it.
  const first = new Map(names.toReversed().map((own) => [own.name, own]));
  const ranked = names.filter((own) => first.get(own.name) === own).toSorted((a, b) => a.rank - b.rank);
  return [...ranked, { selector: {}, server: fallback }].flatMap(({ selector, server }) =>
    (rules.get(server) ?? []).flatMap((rule) => {
      const part = intersect(rule, selector);
      return part ? { ...rule, ...part } : [];
    }),
  );
}

function streamRule(stream: Directive, { servers, fallback }: Group): Rule {
  const [pass] = named(fallback.block, "proxy_pass");
  const targets = pass && servers.length === 1 ? targetsOf(stream, pass.args[0] ?? "", 0, pass.place) : undefined;
  const outcome: Outcome = targets ? { kind: "upstream", targets, host: "*" } : notEvaluated(pass ?? fallback);
  return { ...ALL, outcome, ...accessOf([stream, fallback]) };
}

/** What nginx does at each TCP port of its `http` and `stream` blocks. */
export function nginxListeners(config: readonly Directive[]): Listener[] {
  return [...named(config, "http"), ...named(config, "stream")].flatMap((top) =>
    groupsOf(top).map((group): Listener => {
      const { addresses, port, tls, place, fallback } = group;
      const shared = { proxy: "nginx", addresses, port, tls, place } as const;
      if (top.name === "stream") return { ...shared, raw: true, rules: [streamRule(top, group)] };
      const keepsSlashes = valueOf([top, fallback], "merge_slashes") === "off";
      return { ...shared, unusualPaths: keepsSlashes ? UNMERGED_SLASHES : undefined, rules: httpRules(top, group) };
    }),
  );
}
