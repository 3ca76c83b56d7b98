import { posix } from "node:path";
import { unescape } from "node:querystring";
import type { Context } from "../../changes/context.js";
import { type Endpoint, joinHostPort, normalizeHost, reachable } from "../../formats/address.js";
import { type Arrival, brokenHop, type Hop, type Leg, okHop, portOf, unknownHop } from "../trace-source.js";
import { OwnAddresses } from "./addresses.js";
import { publishedPorts, runningContainers } from "./docker.js";
import { throughFirewall } from "./firewall/index.js";
import { allSockets, entryOf } from "./listening.js";
import { endsOf, listenerAt, outcomesFor, ruleName, targetName } from "./proxy-rows.js";
import { type Listener, type Outcome, type Rule, ruleFor, unknown } from "./proxy-rules.js";
import { allListeners } from "./routing.js";

async function proxyHop({ instance }: Context, listener: Listener, { endpoint, tls }: Arrival): Promise<Hop> {
  const { proxy, port, raw } = listener;
  const sockets = await allSockets(instance).catch(() => undefined);
  const serves = `${proxy} serves ${raw ? "TCP" : listener.tls ? "HTTPS" : "HTTP"} on port ${port}`;
  if (sockets && !sockets.some((socket) => socket.protocol === "tcp" && socket.port === port)) {
    return brokenHop("proxy", `Nothing listens on ${targetName(endpoint)}.`, `Start or reload ${proxy}.`);
  }
  if (!raw && tls !== undefined && tls !== listener.tls) {
    const fix = `Use ${listener.tls ? "https" : "http"}:// for that port.`;
    return brokenHop("proxy", `${serves}, but is called with ${tls ? "TLS" : "plain HTTP"}.`, fix);
  }
  return sockets
    ? okHop("proxy", `${serves}.`)
    : unknownHop("proxy", `Whether ${serves} cannot be seen on this system.`);
}

function onward({ proxy, raw }: Listener, rule: Rule, outcome: Outcome, request: Arrival): Leg {
  const name = `${proxy}'s ${raw ? "stream server" : `rule for ${ruleName(rule)}`}`;
  if (outcome.kind === "unknown") {
    return { hops: [unknownHop("route", `Where ${name} sends it is unknown: ${outcome.reason}.`)] };
  }
  if (outcome.kind === "answer" && (outcome.status ?? 404) >= 400) {
    const how = outcome.status ? `${name} answers it with ${outcome.status}` : `No handler of ${proxy} answers it`;
    const fix = `Add a rule for ${request.host}${request.path} to ${proxy}'s configuration.`;
    return { hops: [brokenHop("route", `${how}.`, fix)] };
  }
  const behind = rule.checks?.length ? `, behind ${rule.checks.join(", ")}` : "";
  const takes = (how: string): Hop => okHop("route", `${name} ${how}${behind}.`);
  if (outcome.kind !== "upstream") {
    const detail = `${proxy} answers by itself, with ${outcome.kind === "files" ? "a file if it has one" : outcome.status}.`;
    return { hops: [takes("takes it"), okHop("backend", detail)] };
  }
  const { targets, replacesPath } = outcome;
  const host = outcome.host === "*" ? request.host : outcome.host;
  const rest = replacesPath === undefined ? request.path : replacesPath + request.path.slice(rule.path.length);
  // What goes on is decoded once more.
  const path = rest.replaceAll("%", "%25");
  const next = endsOf(proxy, outcome).flatMap(({ endpoint, handshake }) =>
    endpoint ? { ...(raw ? request : { handshake }), endpoint, host, path } : [],
  );
  return { hops: [takes(`sends it to ${targets.map(targetName).join(" or ")}`)], next };
}

/** The way of a request from a port of nginx or Caddy on. */
export async function through(context: Context, arrival: Arrival): Promise<Leg | undefined> {
  const listeners = await allListeners(context.instance);
  const listener = listenerAt(listeners, arrival.endpoint, new OwnAddresses());
  if (!listener) return undefined;
  // Both compare the host without its port, and the path decoded and without dot segments.
  const host = normalizeHost(arrival.host.replace(/^([^:]*|\[.*\]):\d+$/, "$1"));
  const decoded = unescape(arrival.path || "/");
  const request = { ...arrival, host, path: posix.normalize(decoded) };
  const rule = ruleFor(listener.rules, request, listener.ignoreCase);
  const outcome =
    listener.keepsSlashes && decoded.includes("//")
      ? unknown('netwright does not follow a path with "//" where merge_slashes is off')
      : (await outcomesFor(context, listeners))(rule);
  const { hops, next } = onward(listener, rule, outcome, request);
  return { hops: [await proxyHop(context, listener, arrival), ...hops], next };
}

function entering(url: URL, endpoint: Endpoint | undefined, detail: string, note: string): Leg {
  const tls = /^(http|ws)/.test(url.protocol) ? url.protocol.endsWith("s:") : undefined;
  const next = endpoint && [{ endpoint, host: url.hostname, path: url.pathname || "/", tls }];
  return { hops: [okHop("rule", detail)], next, note };
}

async function atSocket(context: Context, url: URL, own: OwnAddresses): Promise<Leg | undefined> {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const protocol = url.protocol === "udp:" ? "udp" : "tcp";
  const [sockets, containers] = await Promise.all([allSockets(context.instance), runningContainers(context)]);
  const all = [...sockets, ...publishedPorts(containers)];
  const atPort = all.filter((socket) => socket.protocol === protocol && socket.port === port);
  const [socket] = own.reached(atPort, host);
  const endpoint = protocol === "tcp" ? { host, port } : undefined;
  const leg =
    socket &&
    entering(url, endpoint, `This machine takes it at ${entryOf(socket)}.`, "Firewalls and routers are not read.");
  return throughFirewall(context.instance, url, { protocol, host, port }, leg);
}

/** A URL comes in here when it names this machine and a port that listens, or a site of nginx or Caddy. */
export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const addresses = new OwnAddresses();
  if (addresses.resolve(host).length > 0) return atSocket(context, url, addresses);
  const failures: unknown[] = [];
  const listeners = await allListeners(context.instance, (_source, error) => failures.push(error));
  const atPort = listeners.filter((listener) => listener.port === port);
  const naming = atPort.find(({ rules, ignoreCase }) => {
    const rule = ruleFor(rules, { host, path: url.pathname || "/" }, ignoreCase);
    return rule.host !== "*" || rule.conditions.some(({ on }) => on === "host");
  });
  if (!naming && failures.length > 0) throw failures[0];
  const listener = naming ?? atPort[0];
  const [address] = listener?.addresses ?? [];
  if (!listener || address === undefined) return undefined;
  const detail = `${listener.proxy} takes ${naming ? host : "any name"} at ${joinHostPort(address, port)}.`;
  const note = `Whether ${host} leads to this machine is not checked, and firewalls and routers are not read.`;
  return { ...entering(url, reachable({ host: address, port }), detail, note), fallback: !naming };
}
