import type { Context } from "../../changes/context.js";
import { joinHostPort } from "../../formats/address.js";
import type { Instance } from "../../instance/instance.js";
import { Router } from "../../routes/router.js";
import { brokenHop, type Hop, type Leg, okHop, sentOn, unknownHop, usesTls } from "../trace-source.js";
import { type Config, loadConfig, serverNames } from "./config/config.js";
import type { Definition } from "./config/file.js";
import { exposuresOf } from "./entries/exposures.js";
import { bindEndpoint, entrancesOf, isUdp, nounOf, rewrittenHost, targetOf } from "./entries/facts.js";
import { type Configured, configuredEntries } from "./entries/listing.js";
import { entryKey } from "./entries/state.js";
import { matchUrl, type UrlMatch, requestFor } from "./entries/url-match.js";
import { serverUserAdvice, soughtName } from "./entries/visitors.js";
import { wireName } from "./runtime/api.js";
import { linesAbout, readLog, shownLine } from "./runtime/log.js";
import {
  driftFix,
  driftOf,
  type Loaded,
  loginAtRest,
  type Observation,
  observe,
  ONLY_IN_STORE,
} from "./runtime/observe.js";
import { failsHealthCheck, refusalHint, servedAt } from "./runtime/proxy-state.js";
import { tryVisitor } from "./runtime/visitor.js";

interface Walk {
  instance: Instance;
  config: Config;
  seen: Observation;
  url: URL;
}

/** One version of an entry that the URL may be meant for: the one that frpc has loaded, or the file's. */
interface Candidate {
  entry: Definition;
  match: UrlMatch;
  wanted?: Configured;
  loaded?: Loaded;
}

const called = ({ section, name }: Definition): string => `The ${nounOf(section)} ${name}`;

/** What is served comes first, then what the file would serve, then a near miss. */
async function bestCandidate({ instance, config, seen, url }: Walk): Promise<Candidate | undefined> {
  const configured = await configuredEntries(instance, config);
  const enabled = new Map(configured.filter((entry) => entry.enabled).map((entry) => [entryKey(entry), entry]));
  const versions = [...seen.loaded.values(), ...configured, ...seen.stored];
  const candidates = versions.flatMap((entry) => {
    const [wanted, loaded] = [enabled.get(entryKey(entry)), seen.loaded.get(entryKey(entry))];
    if (loaded && entry !== loaded && (entry !== wanted || !driftOf(wanted, loaded))) return [];
    const remoteAddr = entry === loaded ? servedAt(loaded.proxy) : undefined;
    const match = matchUrl(entry, url, serverNames(config), remoteAddr);
    const priority = match?.miss ? 0 : remoteAddr ? 3 : wanted || loaded ? 2 : 1;
    return match ? { entry, match, wanted, loaded, priority } : [];
  });
  const highest = Math.max(...candidates.map(({ priority }) => priority));
  const best = candidates.filter(({ priority }) => priority === highest);
  const certain = best.filter(({ match }) => !match.guessed);
  const rivals = certain.length > 0 ? certain : best;
  const routes = rivals.flatMap((candidate) => candidate.match.routes.map((route) => ({ ...route, candidate })));
  // frps picks none when each of them asks for a user name, which a URL does not give.
  return new Router(routes).pickReal(requestFor(url))[0]?.candidate ?? rivals[0];
}

function missedHop({ config, url }: Walk, { entry, match, loaded }: Candidate): Hop {
  const [served] = entrancesOf(entry, serverNames(config), servedAt(loaded?.proxy)).toSorted(
    (a, b) => Number(b.includes(url.hostname)) - Number(a.includes(url.hostname)),
  );
  const detail = `${called(entry)} is at ${served}, which has another ${match.miss} than ${url.protocol}//${url.host}.`;
  const inFront = entry.section === "proxies" && match.miss !== "host";
  return brokenHop(
    "rule",
    detail,
    `Use ${served}.${inFront ? " If a server in front of frps passes the URL on, trace that address." : ""}`,
  );
}

function connectorHop({ config, seen }: Walk): Hop {
  const { noAnswer } = seen;
  if (noAnswer?.state === "stopped")
    return brokenHop("connector", noAnswer.reason, 'Start frpc: "netwright frp restart".');
  if (noAnswer) return unknownHop("connector", `What frpc runs is not verified. ${noAnswer.reason}`);
  const { loggedIn, reason, fix } = loginAtRest(config, seen);
  if (reason && fix) return brokenHop("connector", reason, fix);
  return okHop("connector", loggedIn ? "frpc is running, and logged in to frps." : "frpc is running.");
}

function proxyHop({ config, seen }: Walk, { entry, wanted, loaded }: Candidate): Hop {
  const drift = driftOf(wanted, loaded);
  if (!loaded || (drift && drift !== ONLY_IN_STORE)) {
    const detail = `${called(entry)} is not as ${config.main.name} says: ${drift ?? "frpc has not loaded it"}.`;
    return brokenHop("proxy", detail, driftFix(config, seen, loaded));
  }
  const { proxy } = loaded;
  if (!proxy || proxy.status === "running")
    return okHop("proxy", `${called(entry)} is ${proxy ? "running" : "loaded"}.`);
  if (failsHealthCheck(proxy, loaded)) {
    return brokenHop(
      "proxy",
      `${called(entry)} is closed, since its health check does not pass.`,
      `Start the backend at ${targetOf(loaded)}, or correct "healthCheck".`,
    );
  }
  const detail = proxy.err
    ? `${called(entry)} did not start: ${proxy.err}.`
    : `${called(entry)} waits for frps to answer.`;
  return brokenHop(
    "proxy",
    detail,
    refusalHint(proxy.err) ?? "See frps's log, and correct the proxy with frp_proxy_update.",
  );
}

function toBackend({ url, config }: Walk, entry: Definition): Leg {
  // The rows of one entry differ only in the host and path that they take.
  const routes = exposuresOf(entry, serverNames(config)).map((route) => ({ ...route, host: rewrittenHost(entry) }));
  const [next] = sentOn(routes, { host: url.hostname, path: url.pathname });
  if (!next) {
    const why = isUdp(entry) ? "UDP answers only a request" : "frpc's plugin serves it";
    return { hops: [unknownHop("backend", `${targetOf(entry)} was not probed, since ${why}.`)] };
  }
  const own = { tls: true, serverName: url.hostname, fix: "Use http:// in the URL: a tcp proxy adds no TLS." };
  const passesTls = usesTls(url) && !routes[0]?.proxyProtocol && !entry.fields.plugin;
  return { hops: [], next: [{ ...next, handshake: next.handshake ?? (passesTls ? own : undefined) }] };
}

async function throughVisitor(walk: Walk, visitor: Definition): Promise<Leg> {
  const { instance, config, seen } = walk;
  const sought = soughtName(config, visitor);
  const bind = isUdp(visitor) ? undefined : bindEndpoint(visitor.fields);
  if (!bind) {
    const detail = `Whether frps lets the visitor reach ${sought} shows only with a request.`;
    return { hops: [unknownHop("service", [detail, serverUserAdvice(config, visitor)].join(" ").trim())] };
  }
  const { outcome, refusal } = await tryVisitor(instance, config, visitor, bind);
  if (outcome === "closed port") {
    const detail = `${called(visitor)} does not listen on ${joinHostPort(bind.host, bind.port)}.`;
    return { hops: [brokenHop("service", detail, 'Check "bindAddr" and "bindPort"; frpc\'s log has the reason.')] };
  }
  if (refusal)
    return { hops: [brokenHop("service", `The visitor does not reach ${sought}: ${refusal.reason}.`, refusal.fix)] };
  if (outcome === "dropped") {
    const fix = `Check "secretKey" and "serverName", and that the proxy and its backend run.`;
    return { hops: [brokenHop("service", `The visitor closes each connection to ${sought} at once.`, fix)] };
  }
  // xtcp holds a connection while it tries to get through, whether or not it will.
  if (visitor.fields.type === "xtcp")
    return { hops: [unknownHop("service", `The direct connection to ${sought} was not checked.`)] };
  const admitted = okHop("service", `frps lets the visitor through to ${sought}.`);
  const own = [...seen.loaded.values()].find(({ proxy, name }) => proxy && wireName(config, name) === sought);
  const rest = own
    ? toBackend(walk, own)
    : { hops: [okHop("backend", `The backend of ${sought} holds the connection open.`)] };
  return { ...rest, hops: [admitted, ...rest.hops] };
}

async function legOf(walk: Walk, candidate: Candidate): Promise<Leg> {
  const { entry, match, wanted, loaded } = candidate;
  if (match.miss) return { hops: [missedHop(walk, candidate)], fallback: true };
  if (!wanted && !loaded && !walk.seen.stored.includes(entry))
    return { hops: [brokenHop("rule", `${called(entry)} is disabled.`, "Enable it with frp_proxy_enable.")] };
  const sends = `${called(entry)} sends it to ${targetOf(entry)}`;
  const rule = match.guessed
    ? unknownHop("rule", `${sends}, if frps's subDomainHost fits. Set frp.subDomainHost.`)
    : okHop("rule", `${sends}.`);
  const connector = connectorHop(walk);
  const hops = [rule, connector, ...(connector.status === "ok" ? [proxyHop(walk, candidate)] : [])];
  const isStopped = hops.some(({ status }) => status === "broken");
  if (entry.section === "visitors" && isStopped) return { hops };
  const rest = entry.section === "visitors" ? await throughVisitor(walk, entry) : toBackend(walk, entry);
  const byName = entry.section === "proxies" && entry.fields.type !== "tcp" && entry.fields.type !== "udp";
  const note = byName ? `Whether ${walk.url.hostname} points at frps in DNS was not looked up.` : undefined;
  return { ...rest, hops: [...hops, ...rest.hops], note, fallback: match.guessed };
}

export async function trace({ instance }: Context, url: URL): Promise<Leg | undefined> {
  const config = await loadConfig(instance);
  if (config.settings.role === "server") return undefined;
  const walk = { instance, config, seen: await observe(instance, config), url };
  const candidate = await bestCandidate(walk);
  if (!candidate) return undefined;
  const leg = await legOf(walk, candidate);
  const log = await readLog(instance, config);
  const aboutLogin = leg.hops.some(({ hop, status }) => hop === "connector" && status === "broken");
  const lines = aboutLogin ? log : linesAbout(log, candidate.entry.name);
  return { ...leg, logs: lines.slice(0, 5).map((line) => `frpc ${shownLine(line)}`) };
}
