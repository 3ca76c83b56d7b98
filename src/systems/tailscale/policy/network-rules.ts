import { canonicalJson, isRecord } from "../../../formats/data.js";
import { EVERY_ADDRESS, isDefaultRoute } from "./addresses.js";
import type { Directory } from "./directory.js";
import type { Entry, Word } from "./entry.js";
import { intersect, rangesOf, subtract } from "./ranges.js";
import type { AppRule, NetworkRule } from "./rule.js";
import { NETWORKS, OWNERS, type Place, type Scope } from "./scope.js";
import { PEOPLE, type Selector } from "./selector.js";
import { ALL_TRAFFIC, ANY_PACKET, PROTOCOL_ADVICE, type Traffic, parseProtocol, parseTraffic } from "./traffic.js";
import { maySayMore, unclearConditions, widestEnds } from "./unclear.js";

const SOURCE: Place = {
  name: "a source",
  kinds: [...OWNERS, ...NETWORKS, "any", "danger-all", "external"],
  doubtful: ["service"],
};
const DESTINATION: Place = {
  name: "a destination",
  kinds: [...OWNERS.filter((kind) => kind !== "shared"), ...NETWORKS, "any", "self", "internet", "service"],
  doubtful: ["external"],
};
const ROUTER: Place = { name: 'in "via", which takes tags only', kinds: ["tag"] };

/** Tailscale keeps its domain for itself, except for the capabilities that its own applications ask people to grant. */
const GRANTABLE = ["drive", "relay", "webui", "kubernetes", "tsidp", "secrets", "golink", "tailsql", "aperture"];
/** What the control plane hands out by itself. Any other name may be that of an application newer than this list. */
const INTERNAL =
  /^cap\/(.*-(target|sharer)|funnel.*|ingress|file-.*|debug.*|wake-on-lan|ssh.*|is-(admin|owner)|tailnet-lock)$/;

/** As a source, `*` is the tailnet and its approved subnets. As a destination, and in Headscale 0.28, it is every address. */
function sources(words: readonly Word[], scope: Scope, directory: Directory): Selector[] {
  const addresses = directory.dialect.legacy ? EVERY_ADDRESS : directory.inside;
  return scope.selectAll(words, SOURCE).map((one) => (one.kind === "any" ? { ...one, addresses } : one));
}

/** What a policy with neither `acls` nor `grants` means. */
export function allowAll(root: Entry, directory: Directory): NetworkRule {
  const any = { kind: "any", text: "*", key: "*" } as const;
  const [src, dst] = [[{ ...any, addresses: directory.inside }], [{ ...any, addresses: EVERY_ADDRESS }]];
  return { at: root, src, dst, postures: [], traffic: ALL_TRAFFIC };
}

function checkSelf(rule: Entry, src: readonly Selector[], dst: readonly Selector[], anyIsFine: boolean): void {
  if (rule.dialect.legacy || !dst.some(({ kind }) => kind === "self")) return;
  const stray = src.find(({ kind }) => !PEOPLE.includes(kind) && !(anyIsFine && kind === "any"));
  if (stray)
    rule.reject(`"autogroup:self" needs users, groups or autogroups of users as sources, not "${stray.text}".`);
}

export function readProtocol(field: Entry): number | undefined {
  const name = typeof field.value === "number" ? String(field.value) : field.text();
  if (name === "") return undefined;
  return parseProtocol(name) ?? field.error(`"${name}" is not a protocol; ${PROTOCOL_ADVICE}.`);
}

/** `host:ports`, split at the last colon because tags and IPv6 addresses hold colons too. */
export function splitPorts({ text, at }: Word): { host: Word; ports: string } | undefined {
  const colon = text.lastIndexOf(":");
  const host = text.slice(0, Math.max(colon, 0));
  if (!/^(autogroup|group|tag|ipset|svc|)$/.test(host))
    return { host: { text: host, at }, ports: text.slice(colon + 1) };
  return at.error(`"${text}" needs a port, as in "${text}:443".`);
}

export function readAcl(at: Entry, scope: Scope, directory: Directory): NetworkRule[] {
  const field = at.fields(["action", "src", "dst", "proto"], ["srcPosture", "users", "ports"]);
  const action = field("action").text();
  if (action !== "accept") field("action").error('The action must be "accept": whatever no rule accepts is denied.');
  const src = sources([...field("src").words(), ...field("users").words()], scope, directory);
  const protocol = readProtocol(field("proto"));
  const postures = scope.posturesOf(field("srcPosture"));
  const unclear = unclearConditions(at, field("action"), field("proto"), field("srcPosture"));
  const moreSrc = maySayMore(at, field("src"), field("users"));
  const widest: NetworkRule[] = [];
  const addWidest = (dst: Selector | undefined, traffic: Traffic | undefined): void => {
    const ends = widestEnds({ at, src, dst: dst ? [dst] : [] }, { src: moreSrc, dst: !dst });
    widest.push({ ...ends, traffic: traffic ?? ANY_PACKET });
  };
  const words = [...field("dst").words(), ...field("ports").words()];
  if (maySayMore(at, field("dst"), field("ports"))) addWidest(undefined, undefined);
  const byPorts = new Map<string, NetworkRule>();
  for (const word of words) {
    const parts = splitPorts(word);
    const selector = parts && scope.select(parts.host, DESTINATION);
    const whole = word.at.isUnclear ? undefined : selector;
    const read = parts && parseTraffic(parts.ports, protocol, at.dialect);
    const traffic = typeof read === "string" ? word.at.error(`In "${word.text}", ${read}.`) : read;
    const certain = field("proto").isUnclear ? undefined : traffic;
    if (moreSrc || !whole || !certain) addWidest(whole, certain);
    if (!parts || !selector || !traffic) continue;
    const rule = byPorts.get(parts.ports) ?? { at, src, dst: [], postures, traffic, unclear };
    if (rule.dst.some(({ key }) => key === selector.key)) {
      word.at.warn(`"${word.text}" is redundant: it is already in this list.`);
    }
    rule.dst.push(selector);
    byPorts.set(parts.ports, rule);
  }
  const rules = [...byPorts.values()];
  const dst = rules.flatMap((rule) => rule.dst);
  checkSelf(at, src, dst, true);
  warnIfEmpty(at, src, dst);
  return [...rules, ...widest];
}

export function warnIfEmpty(rule: Entry, src: readonly Selector[], dst: readonly Selector[]): void {
  if (!rule.hasUnclearPart && (src.length === 0 || dst.length === 0)) {
    rule.warn(`This rule has no ${src.length === 0 ? "source" : "destination"}, so it allows nothing.`);
  }
}

function readIp({ text, at }: Word): Traffic {
  const colon = text.indexOf(":");
  const name = text.slice(0, Math.max(colon, 0));
  const protocol = parseProtocol(name);
  // "*:*" and "*:443" are the long forms of "*" and "443".
  if (name === "*" && at.dialect.headscale) {
    return at.error(`Headscale does not support "*" as a protocol; write "${text.slice(2)}".`) ?? [];
  }
  if (colon >= 0 && name !== "*" && protocol === undefined)
    return at.error(`"${name}" is not a protocol; ${PROTOCOL_ADVICE}.`) ?? [];
  const traffic = parseTraffic(text.slice(colon + 1), protocol, at.dialect);
  if (typeof traffic !== "string") return traffic;
  const bareProtocol = /^[a-z]/i.test(text) && parseProtocol(text) !== undefined;
  return at.error(bareProtocol ? `"${text}" needs ports; write "${text}:*".` : `In "${text}", ${traffic}.`) ?? [];
}

function readCapability({ text: name, at }: Word): AppRule["capabilities"] {
  const [, domain, path = ""] = /^([^\s/:]+)\/(.+)$/.exec(name) ?? [];
  if (domain === undefined)
    at.reject(`The capability "${name}" must be a domain and a path, like "example.com/cap/x".`);
  else if (/(^|\.)tailscale\.com$/i.test(domain) && !GRANTABLE.some((known) => path === `cap/${known}`)) {
    const advice = "tailscale.com is reserved, so use a domain of your own";
    if (INTERNAL.test(path) || at.dialect.headscale)
      at.reject(`The capability "${name}" cannot be granted: ${advice}.`);
    else at.warn(`Tailscale rejects "${name}" unless one of its own applications uses it: ${advice}.`);
  }
  const values = at.items().map(({ value }) => value);
  return (values.length > 0 ? values : [{}]).map((value) => ({
    name,
    parameters: isRecord(value) && Object.keys(value).length === 0 ? "" : canonicalJson(value),
  }));
}

/** Only a router carries traffic for others, so `via` leaves the addresses that a tagged device has a route for. */
function throughRouters(rule: NetworkRule, routers: readonly Selector[], directory: Directory): NetworkRule {
  const served = rangesOf(routers.flatMap(({ key }) => directory.routedBy(key)));
  const dst = rule.dst.flatMap(({ addresses, ...selector }): Selector[] =>
    addresses ? [{ ...selector, key: `${selector.key} via`, addresses: intersect(addresses, served) }] : [],
  );
  const unrouted = subtract(rangesOf(rule.dst.flatMap(({ addresses }) => addresses ?? [])), served);
  return { ...rule, dst, via: { tags: routers.map(({ text }) => text), written: rule.dst, unrouted } };
}

export function readGrant(at: Entry, scope: Scope, directory: Directory): { network: NetworkRule[]; apps: AppRule[] } {
  const field = at.fields(["src", "dst", "ip", "app", "via"], ["srcPosture"]);
  const src = sources(field("src").words(), scope, directory);
  const targets = field("dst").words();
  const dst = scope.selectAll(targets, DESTINATION);
  const routers = scope.selectAll(field("via").words(), ROUTER);
  const ip = field("ip").words();
  const capabilities = field("app").named().flatMap(readCapability);
  if (ip.length === 0 && capabilities.length === 0)
    at.reject('A grant needs "ip" or "app"; "ip": ["*"] is every port.');
  for (const target of targets.filter(({ text }) => isDefaultRoute(text))) {
    target.at.reject(`A grant cannot have "${target.text}" as a destination; use "*" or "autogroup:internet".`);
  }
  if (capabilities.length > 0 && dst.some(({ kind }) => kind === "internet")) {
    field("app").reject('"app" cannot be granted on "autogroup:internet", which is not a device.');
  }
  const device = routers.length > 0 && ip.length > 0 && dst.find(({ addresses }) => !addresses);
  if (device) field("via").warn(`"via" leads to subnets and the internet, so "${device.text}" counts as not allowed.`);
  checkSelf(at, src, dst, false);
  const postures = scope.posturesOf(field("srcPosture"));
  const common = { at, src, dst, postures, unclear: unclearConditions(at, field("via"), field("srcPosture")) };
  const rule = { ...common, traffic: rangesOf(ip.flatMap(readIp)) };
  warnIfEmpty(at, src, dst);
  const network: NetworkRule[] =
    ip.length > 0 ? [routers.length > 0 ? throughRouters(rule, routers, directory) : rule] : [];
  const more = { src: maySayMore(at, field("src")), dst: maySayMore(at, field("dst")) };
  const moreTraffic = field("app").present ? field("ip").hasUnclearPart : maySayMore(at, field("ip"));
  if (more.src || more.dst || moreTraffic || field("via").hasUnclearPart) {
    network.push({ ...widestEnds(rule, more), traffic: moreTraffic ? ANY_PACKET : rule.traffic });
  }
  return { network, apps: capabilities.length > 0 ? [{ ...common, capabilities }] : [] };
}
