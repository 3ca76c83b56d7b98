import { type Liveness, notLive } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { isLoopback, joinHostPort, reachable } from "../../../formats/address.js";
import { isListening } from "../../../host/sockets.js";
import { poll } from "../../../http/poll.js";
import type { Instance } from "../../../instance/instance.js";
import { type Config, enabledEntries, loadConfig, serverNames } from "../config/config.js";
import type { Definition, Entry } from "../config/file.js";
import { bindEndpoint, entrancesOf, isUdp, nounOf, targetEndpoint } from "../entries/facts.js";
import { entryKey, type EntryRef } from "../entries/state.js";
import type { RunningProxy } from "./api.js";
import { digestOfEntry, readLastLoad } from "./load.js";
import { type Login, notLoggedIn, waitsForServer } from "./login.js";
import { livenessWithoutAnswer } from "./no-answer.js";
import { driftFix, driftOf, type Observation, observe, otherFileWarning } from "./observe.js";
import { failsHealthCheck, refusalHint } from "./proxy-state.js";
import { tryVisitor } from "./visitor.js";

interface Check {
  /** The entry has just been written, so a failure can still be rolled back. Otherwise nothing is thrown or waited for. */
  writing: boolean;
  /** The write added it, so its address is news. */
  isAdded: boolean;
  instance: Instance;
  config: Config;
  seen: Observation;
}

function failed({ writing }: Check, message: string, hint?: string): Liveness {
  if (writing) throw new Failure("upstream_error", message, hint);
  return notLive([message, hint].join(" ").trim());
}

const withoutLogin = ({ reason, fix }: Login): Liveness =>
  notLive(`${reason} ${fix} It takes effect at the next login.`);

/** Why frpc may hold another version of an entry than the file, where it does not show which. */
async function doubtAbout(
  { instance, config, seen }: Check,
  ref: EntryRef,
  wanted?: Entry,
): Promise<string | undefined> {
  if (seen.otherFile) return otherFileWarning(config);
  const given = (await readLastLoad(instance))?.entries;
  if (!given || given[entryKey(ref)] === (wanted && digestOfEntry(wanted))) return undefined;
  return `frpc has not reloaded since "${ref.name}" was changed. ${driftFix(config, seen)}`;
}

async function checkClosed(check: Check, ref: EntryRef): Promise<Liveness> {
  const { config, seen } = check;
  const loaded = seen.loaded.get(entryKey(ref));
  if (seen.stored.some((entry) => entryKey(entry) === entryKey(ref)) || loaded?.fromStore) {
    return notLive(
      `frpc's own store has a ${nounOf(ref.section)} "${ref.name}", which it runs. Delete it on frpc's web page.`,
    );
  }
  if (loaded?.proxy || loaded?.exact) {
    return notLive(`frpc still runs "${ref.name}". ${driftFix(config, seen)}`);
  }
  // A proxy would be in the status by now. Otherwise frpc may hold the entry unseen, and start it when it logs in.
  const doubt = ref.section === "proxies" && seen.login.loggedIn ? undefined : await doubtAbout(check, ref);
  return doubt ? notLive(doubt) : { live: true };
}

async function deadBackendWarnings(entry: Definition): Promise<string[]> {
  const target = targetEndpoint(entry.fields);
  if (!target || !isLoopback(target.host) || isUdp(entry) || (await isListening(target))) return [];
  return [`Nothing is listening on ${joinHostPort(target.host, target.port)}.`];
}

/** Whether frpc serves this entry now, and its backend is not known to be down. */
export async function isWorking(instance: Instance, ref: EntryRef, entry: Definition): Promise<boolean> {
  const { loaded } = await observe(instance, await loadConfig(instance), ref);
  return loaded.get(entryKey(ref))?.proxy?.status === "running" && (await deadBackendWarnings(entry)).length === 0;
}

async function checkProxy(check: Check, wanted: Entry, proxy: RunningProxy): Promise<Liveness> {
  const { status, err, type, remote_addr } = proxy;
  const didNotStart = `The proxy "${wanted.name}" did not start`;
  if (status === "running") {
    const addresses = [remote_addr, undefined].map((at) =>
      entrancesOf(wanted, serverNames(check.config), at).join(", "),
    );
    const chosen = (type === "tcp" || type === "udp") && !wanted.fields.remotePort;
    const notes = [
      ...(chosen ? [`frps chose the address ${remote_addr}.`] : []),
      ...(!chosen && check.isAdded && addresses[0] !== addresses[1] ? [`frps serves it at ${addresses[0]}.`] : []),
    ];
    return { live: true, warnings: [...notes, ...(await deadBackendWarnings(wanted))] };
  }
  if (err) return failed(check, `${didNotStart}: ${err}.`, refusalHint(err));
  if (failsHealthCheck(proxy, wanted)) {
    return notLive(`The health check of "${wanted.name}" does not pass. frpc opens the proxy as soon as it does.`);
  }
  if (waitsForServer(check.seen.proxies)) return withoutLogin(notLoggedIn(check.config));
  return failed(check, `${didNotStart}: frps did not answer in time, and its status is "${status}".`);
}

/** The admin API has no status for visitors, so the sign of life is the port. */
async function checkVisitor(check: Check, wanted: Entry): Promise<Liveness> {
  const { instance, config, writing, seen } = check;
  if (waitsForServer(seen.proxies)) return withoutLogin(notLoggedIn(config));
  const bind = bindEndpoint(wanted.fields);
  if (!bind || wanted.fields.type === "sudp") {
    return { live: true, warnings: ["frpc has loaded the visitor. It has no TCP port, so its key was not tried."] };
  }
  if (!(await poll(writing ? config.settings.waitMs : 0, () => isListening(reachable(bind)), Boolean))) {
    const message = `The visitor "${wanted.name}" did not start listening on ${joinHostPort(bind.host, bind.port)}.`;
    return failed(check, message, 'Check that "bindAddr" is an address of this machine, and that the port is free.');
  }
  // Later on, the other side's state says nothing about this frpc.
  if (!writing) return { live: true };
  const { outcome, refusal } = await tryVisitor(instance, config, wanted, bind);
  if (refusal)
    return notLive(`The visitor "${wanted.name}" listens, but does not get through: ${refusal.reason}. ${refusal.fix}`);
  const dropped = `The visitor "${wanted.name}" listens, but closed a test connection at once. Check its serverName and secretKey, and that the proxy and its backend run.`;
  return { live: true, warnings: outcome === "dropped" ? [dropped] : [] };
}

async function checkOpen(check: Check, wanted: Entry): Promise<Liveness> {
  const { config, seen } = check;
  if (seen.login.loggedIn === false) return withoutLogin(seen.login);
  const loaded = seen.loaded.get(entryKey(wanted));
  if (!loaded) {
    if (wanted.name.includes("{{"))
      return notLive("Its name comes from a variable that is not set here, so it cannot be looked up.");
    if (!seen.otherFile && !seen.login.loggedIn && seen.proxies.length === 0) return withoutLogin(notLoggedIn(config));
    const elsewhere = `It may run another file than ${config.main.path}, or in another folder or environment; check frp.config and frp.workDir.`;
    const hint = check.writing && !seen.otherFile ? elsewhere : driftFix(config, seen);
    return failed(check, `frpc has not loaded "${wanted.name}".`, hint);
  }
  const drift = driftOf(wanted, loaded);
  if (drift) return notLive(`For "${wanted.name}", ${drift}. ${driftFix(config, seen, loaded)}`);
  const doubt = loaded.exact ? undefined : await doubtAbout(check, wanted, wanted);
  if (doubt) return notLive(doubt);
  return loaded.proxy ? checkProxy(check, wanted, loaded.proxy) : checkVisitor(check, wanted);
}

function wantedAs(config: Config, ref: EntryRef): Entry | undefined {
  return enabledEntries(config).find((entry) => entryKey(entry) === entryKey(ref));
}

function isSettled({ loaded, login, proxies }: Observation, ref: EntryRef): boolean {
  const status = loaded.get(entryKey(ref))?.proxy?.status;
  const pending = ref.section === "proxies" ? status === "new" || status === "wait start" : waitsForServer(proxies);
  return !pending || login.loggedIn === false;
}

/** Waits until frps has answered for an entry that is to run. */
function observeSettled(instance: Instance, config: Config, ref: EntryRef): Promise<Observation> {
  return poll(
    config.settings.waitMs,
    () => observe(instance, config, ref),
    (seen) => isSettled(seen, ref),
  );
}

const MANY_ENTRIES = 10;

/** By the change that is being written: what frpc showed after its reload. */
const afterReload = new WeakMap<object, { config: Config; seen: Observation; enabled: Map<string, Entry> }>();

/** frpc answers each question with the status of all its proxies, so a change of many entries asks it once for all. */
export async function observeForAll(instance: Instance, change: object, refs: readonly EntryRef[]): Promise<void> {
  afterReload.delete(change);
  if (refs.length < MANY_ENTRIES) return;
  const config = await loadConfig(instance);
  const seen = await poll(
    config.settings.waitMs,
    () => observe(instance, config),
    (now) => refs.every((ref) => isSettled(now, ref)),
  );
  const enabled = new Map(
    enabledEntries(config)
      .toReversed()
      .map((entry) => [entryKey(entry), entry]),
  );
  afterReload.set(change, { config, seen, enabled });
}

/** Refuses a proxy whose health check never passes. */
export async function requireHealthy(instance: Instance, ref: EntryRef): Promise<void> {
  const config = await loadConfig(instance);
  const wanted = wantedAs(config, ref);
  if (!wanted?.fields.healthCheck) return;
  const { loaded, login } = await observeSettled(instance, config, ref);
  const proxy = loaded.get(entryKey(ref))?.proxy;
  if (!proxy || login.loggedIn === false || !failsHealthCheck(proxy, wanted)) return;
  const message = `The proxy "${ref.name}" did not start: its health check does not pass.`;
  throw new Failure("upstream_error", message, 'Start its backend first, or correct "healthCheck".');
}

/** Whether the running frpc agrees with the files about one entry: it runs it as written, or no longer runs it. */
export async function verifyEntry(
  instance: Instance,
  ref: EntryRef,
  { change, isAdded }: { change?: object; isAdded: boolean },
): Promise<Liveness> {
  const writing = change !== undefined;
  const shared = change && afterReload.get(change);
  // A visitor that has gone is not among those that frpc was asked for.
  const wantedThen = shared?.enabled.get(entryKey(ref));
  if (shared && wantedThen && !shared.seen.noAnswer && isSettled(shared.seen, ref))
    return checkOpen({ writing, isAdded, instance, ...shared }, wantedThen);
  const config = await loadConfig(instance);
  const wanted = wantedAs(config, ref);
  const seen = await (writing && wanted ? observeSettled : observe)(instance, config, ref);
  if (seen.noAnswer) return livenessWithoutAnswer(seen.noAnswer);
  const check = { writing, isAdded, instance, config, seen };
  return wanted ? checkOpen(check, wanted) : checkClosed(check, ref);
}
