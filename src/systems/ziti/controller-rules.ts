import { isIP } from "node:net";
import { normalizeHost } from "../../formats/address.js";
import { type DataPath, describePath, isRecord, valueAt } from "../../formats/data.js";
import type { Fault } from "../../formats/validation.js";
import type { Environment } from "../../instance/instance.js";

export function finding(level: Fault["level"], path: DataPath, what: string): Fault {
  return { level, path, message: `"${describePath(path)}" ${what}` };
}

/** The paths that a pattern such as `web.*.bindPoints` has in the data. Its last key need not exist. */
export function pathsLike(data: unknown, pattern: string): DataPath[] {
  return pattern.split(".").reduce<DataPath[]>(
    (paths, key) =>
      paths.flatMap((path): DataPath[] => {
        const value = valueAt(data, path);
        if (key !== "*") return isRecord(value) ? [[...path, key]] : [];
        const keys = Array.isArray(value) ? [...value.keys()] : Object.keys(isRecord(value) ? value : {});
        return keys.map((child) => [...path, child]);
      }),
    [[]],
  );
}

export function valuesLike(data: unknown, patterns: readonly string[]): { path: DataPath; value: unknown }[] {
  return patterns
    .flatMap((pattern) => pathsLike(data, pattern))
    .map((path) => ({ path, value: valueAt(data, path) }))
    .filter(({ value }) => value != null);
}

/** Replaces `${VAR}` and `$VAR` in every string, as the controller does. It reads an unset variable as empty. */
export function expandVariables(data: unknown, env: Environment): { data: unknown; findings: Fault[] } {
  const findings: Fault[] = [];
  const expand = (value: unknown, path: DataPath): unknown => {
    if (Array.isArray(value)) return value.map((item, index) => expand(item, [...path, index]));
    if (isRecord(value)) {
      return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expand(item, [...path, key])]));
    }
    if (typeof value !== "string") return value;
    return value.replace(/\$(?:\{([^{}]*)\}|(\w+))/g, (_whole, braced?: string, bare?: string) => {
      const name = braced ?? bare ?? "";
      const text = Object.hasOwn(env, name) ? env[name] : undefined;
      const why = /^\w+$/.test(name)
        ? "which is not set here"
        : "but the controller knows no defaults or other shell forms";
      if (text === undefined) findings.push(finding("error", path, `uses \${${name}}, ${why}.`));
      return text ?? "";
    });
  };
  return { data: expand(data, []), findings };
}

/** Each is required once the section that holds it exists. */
const REQUIRED = `v identity identity.cert identity.key ctrl ctrl.listener cluster.dataDir
  edge.api edge.api.address edge.enrollment edge.enrollment.signingCert edge.enrollment.signingCert.cert
  edge.enrollment.signingCert.key edge.enrollment.edgeIdentity edge.enrollment.edgeRouter
  web.*.name web.*.bindPoints web.*.apis web.*.apis.*.binding events.*.subscriptions events.*.handler`.split(/\s+/);

const SECTIONS =
  `identity ctrl cluster edge edge.api edge.enrollment edge.enrollment.signingCert events web.* web.*.bindPoints.*`.split(
    " ",
  );

function structure(data: unknown): Fault[] {
  const has = (...path: string[]): boolean => valueAt(data, path) != null;
  const required = REQUIRED.flatMap((pattern) => pathsLike(data, pattern));
  for (const path of pathsLike(data, "web.*.bindPoints.*")) {
    // A bind point with an identity listens on the overlay.
    if (valueAt(data, [...path, "identity"]) == null) required.push([...path, "interface"], [...path, "address"]);
  }
  if (has("cluster")) required.push(["ctrl", "options", "advertiseAddress"]);
  if (has("edge")) required.push(["web"]);
  const findings = [
    ...required.filter((path) => valueAt(data, path) == null).map((path) => finding("error", path, "is required.")),
    ...valuesLike(data, SECTIONS).flatMap(({ path, value }) =>
      isRecord(value) ? [] : finding("error", path, "must be a mapping."),
    ),
    ...valuesLike(data, ["web", "web.*.bindPoints", "web.*.apis"]).flatMap(({ path, value }) =>
      Array.isArray(value) ? [] : finding("error", path, "must be a list."),
    ),
  ];
  if (has("v") && valueAt(data, ["v"]) !== 3) findings.push(finding("error", ["v"], "must be 3."));
  if (!has("db") && !has("cluster")) findings.push(finding("error", ["db"], 'or "cluster" is required.'));
  if (!has("edge")) findings.push(finding("warning", ["edge"], "is absent, so there are no identities or policies."));
  return findings;
}

const DURATIONS = `cluster.snapshotInterval cluster.commitTimeout cluster.electionTimeout cluster.heartbeatTimeout
  cluster.leaderLeaseTimeout cluster.warnWhenLeaderlessFor cluster.applyTimeout network.routerConnectChurnLimit
  healthChecks.boltCheck.* tls.handshakeTimeout connectEvents.idleTime identityStatusConfig.scanInterval
  identityStatusConfig.unknownTimeout edge.api.sessionTimeout edge.api.activityUpdateInterval
  edge.oidc.accessTokenDuration edge.oidc.idTokenDuration edge.oidc.refreshTokenDuration
  edge.enrollment.edgeIdentity.duration edge.enrollment.edgeRouter.duration
  web.*.options.idleTimeout web.*.options.readTimeout web.*.options.writeTimeout`.split(/\s+/);

function durations(data: unknown): Fault[] {
  const isDuration = (text: string): boolean =>
    text.length < 64 && /^[+-]?(0|((\d+(\.\d*)?|\.\d+)(ns|us|µs|μs|ms|s|m|h))+)$/.test(text);
  return valuesLike(data, DURATIONS)
    .filter(({ value }) => !isDuration(String(value)))
    .map(({ path }) => finding("error", path, 'is not a Go duration such as "30m"; its largest unit is h.'));
}

/** The host of `host:port`; undefined when the text is not that. */
export function hostOf(address: unknown): string | undefined {
  const [, host = "", port] = /^(\[[^\]]+\]|[^:]*):(\d{1,5})$/.exec(String(address)) ?? [];
  if (!(Number(port) >= 1 && Number(port) <= 65_535)) return undefined;
  return host === "" ? "0.0.0.0" : normalizeHost(host) || undefined;
}

export function isUnspecified(host: string): boolean {
  return isIP(host) !== 0 && /^[0.:]+$/.test(host);
}

function addresses(data: unknown): Fault[] {
  const check = (patterns: string[], prefix: string, advertised: boolean): Fault[] =>
    valuesLike(data, patterns).flatMap(({ path, value }) => {
      const text = String(value);
      const host = text.startsWith(prefix) ? hostOf(text.slice(prefix.length)) : undefined;
      if (!host) return finding("error", path, `must have the form ${prefix}HOST:PORT, with a port from 1 to 65535.`);
      return advertised && isUnspecified(host)
        ? finding("error", path, "is advertised to clients, so it cannot be a wildcard address.")
        : [];
    });
  return [
    ...check(["ctrl.listener"], "tls:", false),
    ...check(["ctrl.options.advertiseAddress"], "tls:", true),
    ...check(["web.*.bindPoints.*.interface"], "", false),
    ...check(["edge.api.address", "web.*.bindPoints.*.address", "web.*.bindPoints.*.newAddress"], "", true),
  ];
}

function edgeBindings(data: unknown): Fault[] {
  const address = valueAt(data, ["edge", "api", "address"]);
  const web = valueAt(data, ["web"]);
  if (hostOf(address) === undefined || !Array.isArray(web)) return [];
  const has = (listener: unknown, pattern: string, wanted: unknown): boolean =>
    valuesLike(listener, [pattern]).some(({ value }) => value === wanted);
  const findings: Fault[] = [];
  if (
    !web.some(
      (listener) => has(listener, "apis.*.binding", "edge-client") && has(listener, "bindPoints.*.address", address),
    )
  ) {
    findings.push(
      finding("error", ["edge", "api", "address"], "must be the address of a bind point that serves edge-client."),
    );
  }
  if (!web.some((listener) => has(listener, "apis.*.binding", "edge-management"))) {
    findings.push(finding("warning", ["web"], "serves no edge-management API, which netwright needs."));
  }
  return findings;
}

/** What can be told of a controller's settings without reading other files. */
export function checkSettings(data: unknown): Fault[] {
  return [structure, addresses, durations, edgeBindings].flatMap((rule) => rule(data));
}
