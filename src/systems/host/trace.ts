import { posix } from "node:path";
import { unescape } from "node:querystring";
import type { Context } from "../../changes/context.js";
import { type Endpoint, joinHostPort, normalizeHost, reachable, isLoopback } from "../../formats/address.js";
import { type Arrival, brokenHop, type Hop, type Leg, okHop, portOf, unknownHop, usesTls } from "../trace-source.js";
import { accessFrom } from "./address-lists.js";
import { OwnAddresses } from "./addresses.js";
import { publishedPorts, runningContainers } from "./docker.js";
import { throughFirewall } from "./firewall/index.js";
import { readListeners } from "./listeners.js";
import { allSockets, entryOf } from "./listening.js";
import { endsOf, inContainer, outcomesFor, ruleName } from "./proxy-rows.js";
import { type Listener, type Rule, ruleFor, targetName, unknown, type Upstream } from "./proxy-rules.js";

const nameOf = (listener: Listener): string => listener.proxy + inContainer(listener);

async function proxyHop({ instance }: Context, listener: Listener, { endpoint, tls }: Arrival): Promise<Hop> {
  const { raw, container, unread } = listener;
  const port = container?.inside?.port ?? listener.port;
  if (unread) return okHop("proxy", `${nameOf(listener)} has port ${port}.`);
  const sockets = container?.inside ? undefined : await allSockets(instance).catch(() => undefined);
  const scheme = listener.tls === undefined ? "HTTP and HTTPS" : listener.tls ? "HTTPS" : "HTTP";
  const serves = `${nameOf(listener)} serves ${raw ? "TCP" : scheme} on port ${port}`;
  if (sockets && !sockets.some((socket) => socket.protocol === "tcp" && socket.port === port)) {
    return brokenHop("proxy", `Nothing listens on ${targetName(endpoint)}.`, `Start or reload ${nameOf(listener)}.`);
  }
  if (!raw && listener.tls !== undefined && tls === !listener.tls) {
    const fix = `Use ${listener.tls ? "https" : "http"}:// for that port.`;
    return brokenHop("proxy", `${serves}, but is called with ${tls ? "TLS" : "plain HTTP"}.`, fix);
  }
  return sockets || container?.inside
    ? okHop("proxy", `${serves}.`)
    : unknownHop("proxy", `Whether ${serves} cannot be seen on this system.`);
}

function ruleText({ proxy, raw }: Listener, rule: Rule): string {
  if (rule.name) return `${proxy}'s router ${rule.name}`;
  return `${proxy}'s ${raw ? "stream server" : `rule for ${ruleName(rule)}`}`;
}

function sentBy(listener: Listener, rule: Rule, outcome: Upstream, request: Arrival): Arrival[] {
  const { replacesPath } = outcome;
  const host = outcome.host === "*" ? request.host : outcome.host;
  const rest = replacesPath === undefined ? request.path : replacesPath + request.path.slice(rule.path.length);
  // What goes on is decoded once more.
  const path = rest.replace(/^(?!\/)/, "/").replaceAll("%", "%25");
  return endsOf(listener, outcome).flatMap(({ endpoint, handshake, dialledFrom }) => {
    const opening = listener.raw ? { tls: request.tls, handshake: request.handshake } : { handshake };
    return endpoint ? { ...opening, endpoint, host, path, dialledFrom } : [];
  });
}

/** `callers` are the addresses from which the request may come. */
function onward(listener: Listener, rule: Rule, request: Arrival, callers: readonly string[]): Leg {
  const { proxy } = listener;
  const { outcome } = rule;
  const name = ruleText(listener, rule);
  if (outcome.kind === "unknown") {
    return { hops: [unknownHop("route", `Where ${name} sends it is unknown: ${outcome.reason}.`)] };
  }
  if (outcome.kind === "answer" && (outcome.status ?? 404) >= 400) {
    const how = outcome.status ? `${name} answers it with ${outcome.status}` : `No rule of ${proxy} takes it`;
    const fix = `Add a rule for ${request.host}${request.path} to ${proxy}'s configuration.`;
    return { hops: [brokenHop("route", `${how}.`, fix)] };
  }
  const { refused, checks, protectionUnknown } = accessFrom(rule, callers);
  if (refused) {
    const from = callers.join(" or ");
    const detail = `${name} refuses it with 403: every request on this way comes from ${from}, which its list of addresses leaves out.`;
    return { hops: [brokenHop("route", detail, `Allow ${from} there, and protect it with a login instead.`)] };
  }
  const behind = checks.length > 0 ? `, behind ${checks.join(", ")}` : "";
  const filter = protectionUnknown ? " A filter there may turn some callers away." : "";
  const takes = (how: string): Hop => okHop("route", `${name} ${how}${behind}.${filter}`);
  if (outcome.kind !== "upstream") {
    const named = outcome.kind === "answer" ? outcome.httpsHost : undefined;
    const httpsHost = named === "*" ? request.host : named;
    const answer = outcome.sensitive?.what ?? (outcome.kind === "files" ? "a file if it has one" : outcome.status);
    return { hops: [takes("takes it"), okHop("backend", `${proxy} answers by itself, with ${answer}.`)], httpsHost };
  }
  const hops = [takes(`sends it to ${outcome.targets.map(targetName).join(" or ")}`)];
  const next = sentBy(listener, rule, outcome, request);
  const [fault] = next.length > 0 ? [] : endsOf(listener, outcome).flatMap(({ unreachable }) => unreachable ?? []);
  if (fault) hops.push(brokenHop("backend", `It cannot be reached, since ${fault.reason}.`, fault.fix));
  return { hops, next };
}

const rulesFor = ({ rules }: Listener, tls: boolean | undefined): Rule[] =>
  tls === undefined ? rules : rules.filter((rule) => rule.tls !== !tls);

/** The way of a request from a proxy's port on. */
export async function through(context: Context, arrival: Arrival): Promise<Leg | undefined> {
  const listeners = await readListeners(context.instance);
  const listener = listeners.at(arrival.endpoint);
  if (!listener) return undefined;
  // A proxy compares the host without its port, and the path decoded and without dot segments.
  const host = normalizeHost(arrival.host.replace(/^([^:]*|\[.*\]):\d+$/, "$1"));
  const request = { ...arrival, host, path: posix.normalize(unescape(arrival.path || "/")) };
  const callers = arrival.fromOutside ? [] : listeners.addressesOf(arrival, listener);
  const rule = ruleFor(rulesFor(listener, arrival.tls), { ...request, callers }, listener.ignoreCase);
  const { unusualPaths } = listener;
  const outcome = unusualPaths?.pattern.test(arrival.path)
    ? unknown(unusualPaths.reason)
    : (await outcomesFor(context, listeners))(rule, listener);
  const leg = onward(listener, { ...rule, outcome }, request, callers);
  return { ...leg, hops: [await proxyHop(context, listener, arrival), ...leg.hops] };
}

const tlsOf = (url: URL): boolean | undefined => (/^(http|ws)/.test(url.protocol) ? usesTls(url) : undefined);

function entering(url: URL, endpoint: Endpoint | undefined, detail: string, note?: string): Leg {
  const { hostname: host, pathname } = url;
  const next = endpoint && [{ endpoint, host, path: pathname || "/", tls: tlsOf(url), fromOutside: !isLoopback(host) }];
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
  const leg = socket && entering(url, endpoint, `This machine takes it at ${entryOf(socket)}.`);
  return throughFirewall(context.instance, url, { protocol, hosts: own.resolve(host), port }, leg);
}

/** A URL comes in here when it names this machine and a port that listens, or a site of a proxy. */
export async function trace(context: Context, url: URL): Promise<Leg | undefined> {
  const [host, port] = [normalizeHost(url.hostname), portOf(url)];
  const addresses = new OwnAddresses();
  if (addresses.resolve(host).length > 0) return atSocket(context, url, addresses);
  const failures: unknown[] = [];
  const listeners = await readListeners(context.instance, (_source, error) => failures.push(error));
  const atPort = listeners.all.filter((listener) => listener.port === port && listener.addresses.length > 0);
  const naming = atPort.find((listener) => {
    const rule = ruleFor(rulesFor(listener, tlsOf(url)), { host, path: url.pathname || "/" }, listener.ignoreCase);
    return rule.host !== "*" || rule.conditions.some(({ on }) => on === "host");
  });
  if (!naming && failures.length > 0) throw failures[0];
  const listener = naming ?? atPort[0];
  const [address] = listener?.addresses ?? [];
  if (!listener || address === undefined) return undefined;
  const detail = `${nameOf(listener)} takes ${naming ? host : "any name"} at ${joinHostPort(address, port)}.`;
  const note = `Whether ${host} leads to this machine is not checked.`;
  const leg = { ...entering(url, reachable({ host: address, port }), detail, note), fallback: !naming };
  return throughFirewall(context.instance, url, { protocol: "tcp", hosts: listener.addresses, port }, leg);
}
