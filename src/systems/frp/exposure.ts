import type { Context } from "../../changes/context.js";
import type { Route } from "../../routes/route.js";
import type { ExposureList, Finding } from "../exposure-source.js";
import { type Config, enabledEntries, loadConfig, placeOf, serverNames, unevaluatedBlocks } from "./config/config.js";
import type { Entry } from "./config/file.js";
import { exposuresOf, routeFromStatus } from "./entries/exposures.js";
import { nounOf, textAt } from "./entries/facts.js";
import { PROXY_TYPES } from "./entries/keys.js";
import { entryKey } from "./entries/state.js";
import {
  driftFix,
  driftOf,
  type Loaded,
  loginAtRest,
  type Observation,
  observe,
  ONLY_IN_STORE,
  otherFileWarning,
  otherServerWarning,
} from "./runtime/observe.js";
import { refusalHint, servedAt } from "./runtime/proxy-state.js";
import { frpStatus } from "./runtime/status.js";

export { trace } from "./trace.js";

const system = "frp";

function notInEffect(
  severity: Finding["severity"],
  subject: unknown,
  message: string,
  fix: string,
  row?: Route,
): Finding {
  return { severity, code: "not_in_effect", system, entry: row?.entry, subject, message, fix };
}

function inStore(row: Route): Route {
  return { ...row, hops: row.hops.map((hop) => `${hop} (in frpc's store)`), object: undefined };
}

function servedRows(config: Config, { login }: Observation, loaded: Loaded): Route[] {
  const visitorLive = login.loggedIn === false ? false : loaded.exact ? login.loggedIn : undefined;
  const live = loaded.proxy ? loaded.proxy.status === "running" : visitorLive;
  return exposuresOf(loaded, serverNames(config), servedAt(loaded.proxy)).map((row) => ({
    ...(loaded.fromStore ? inStore(row) : row),
    live,
  }));
}

/** An entry that frpc does not show is not served, unless frpc could not be asked. */
function unloadedLive({ noAnswer }: Observation): false | undefined {
  return noAnswer && noAnswer.state !== "stopped" ? undefined : false;
}

/** The rows and findings for one name: what frpc serves under it, and what the file would add once it is loaded. */
function compare(
  config: Config,
  seen: Observation,
  wanted?: Entry,
  loaded?: Loaded,
): Required<Pick<ExposureList, "exposures" | "findings">> {
  const served = loaded ? servedRows(config, seen, loaded) : [];
  const drift = driftOf(wanted, loaded);
  const isServed = ({ entry, target }: Route): boolean =>
    loaded !== undefined &&
    exposuresOf(loaded, serverNames(config)).some((row) => row.entry === entry && row.target === target);
  const waiting = wanted && drift ? exposuresOf(wanted, serverNames(config)).filter((row) => !isServed(row)) : [];
  const exposures = [...served, ...waiting.map((row) => ({ ...row, live: unloadedLive(seen) }))];
  const entry = loaded ?? wanted;
  if (!entry || seen.noAnswer || loginAtRest(config, seen).loggedIn === false) return { exposures, findings: [] };
  const called = `frp ${nounOf(entry.section)} "${entry.name}"`;
  const findings: Finding[] = [];
  if (drift && drift !== ONLY_IN_STORE) {
    // What is served though the file says otherwise may be open, or without its password.
    const severity = !loaded ? "low" : served.some(({ audience }) => audience === "internet") ? "high" : "medium";
    const message = `The ${called} is ${loaded ? "served" : "not served"}, against what ${config.main.name} says: ${drift}.`;
    findings.push(
      notInEffect(severity, [entryKey(entry), "differs"], message, driftFix(config, seen, loaded), exposures[0]),
    );
  } else if (loaded?.proxy?.err) {
    const { err } = loaded.proxy;
    const fix = refusalHint(err) ?? "Correct it with frp_proxy_update.";
    findings.push(
      notInEffect("low", [entryKey(entry), "refused"], `The ${called} did not start: ${err}.`, fix, exposures[0]),
    );
  }
  return { exposures, findings };
}

function frpcFindings(config: Config, seen: Observation, hasRows: boolean): Finding[] {
  const { noAnswer, otherFile } = seen;
  const { reason, fix } = loginAtRest(config, seen);
  if (reason && fix) return [notInEffect("low", "login", reason, fix)];
  const otherServer = otherServerWarning(config, seen);
  if (otherServer) return [notInEffect("medium", "other server", otherServer, 'Run "netwright frp restart".')];
  if (otherFile) {
    const message = `frpc does not read the text of ${config.main.name} that netwright sees.`;
    return [notInEffect("medium", "other file", message, otherFileWarning(config))];
  }
  const unverified = `The frp rows come from ${config.main.name} alone, and are not verified.`;
  return noAnswer?.state === "no api" && hasRows ? [notInEffect("low", "unverified", unverified, noAnswer.reason)] : [];
}

/** Such a proxy has no row, and a frpc that cannot be asked may still serve it as it was before the mistake. */
function withoutType(wanted: readonly Entry[], seen: Observation): string[] {
  return (unloadedLive(seen) === false ? [] : wanted)
    .filter(
      ({ section, fields }) => section === "proxies" && !PROXY_TYPES.some((type) => type === textAt(fields, "type")),
    )
    .map((entry) => `${placeOf(entry)}: the proxy "${entry.name}" has no "type" that frp knows.`);
}

export async function listExposures({ instance }: Context): Promise<ExposureList> {
  const config = await loadConfig(instance);
  if (config.settings.role === "server") {
    const { rows, running, warnings } = await frpStatus(instance);
    const exposures = rows.map(({ name, type, remoteAddr = name, status }) => ({
      ...routeFromStatus(name, type, remoteAddr, "not in this instance's file"),
      live: status === "online",
    }));
    return { exposures, unknown: running && warnings.length === 0 ? [] : warnings };
  }
  const seen = await observe(instance, config);
  const { noAnswer, loaded, stored } = seen;
  const wanted = enabledEntries(config);
  const inFile = new Set(wanted.map(entryKey));
  const compared = [
    ...wanted.map((entry) => compare(config, seen, entry, loaded.get(entryKey(entry)))),
    ...[...loaded].flatMap(([key, entry]) => (inFile.has(key) ? [] : compare(config, seen, undefined, entry))),
  ];
  const exposures = [
    ...compared.flatMap((each) => each.exposures),
    ...stored
      .flatMap((entry) => (loaded.has(entryKey(entry)) ? [] : exposuresOf(entry, serverNames(config))))
      .map((row) => ({ ...inStore(row), live: unloadedLive(seen) })),
  ];
  const mayServeMore = noAnswer?.state === "running" || noAnswer?.state === "unknown";
  return {
    exposures,
    findings: [...frpcFindings(config, seen, exposures.length > 0), ...compared.flatMap(({ findings }) => findings)],
    unknown: [
      ...config.unreadable,
      ...unevaluatedBlocks(config),
      ...withoutType(wanted, seen),
      ...(mayServeMore ? [`What frpc serves is not verified. ${noAnswer.reason}`] : []),
    ],
  };
}
