import { distance } from "fastest-levenshtein";
import { isMap, isScalar } from "yaml";
import { z } from "zod";
import { type Fault, nearest } from "../../../../formats/validation.js";
import type { YamlDocument } from "../../../../formats/yaml/parse.js";
import { goCount, goDuration, goSeconds, goText, goTypeOf } from "../../ingress/go-values.js";
import { shapeFindings } from "../../ingress/lint.js";
import { STORED_ORIGIN_REQUEST } from "../../ingress/origin-request.js";
import { type Ingress, type Mapping, ruleOf } from "../../ingress/rule.js";

// Any flag of "cloudflared tunnel run" can be a top-level key. Unlike a rule's keys, it must have exactly the flag's type.
const FLAGS = {
  text: `loglevel transport-loglevel logfile log-directory trace-output region edge-ip-version edge-bind-address cacert
    hostname id lb-pool api-key api-email api-ca-key api-url label name quick-service origincert metrics pidfile url
    http-host-header origin-server-name unix-socket origin-ca-pool management-hostname service-op-ip local-ssh-port
    bucket-name region-name secret-id access-key-id session-token s3-url-host host-key-path proxy-address
    credentials-file credentials-contents token token-file protocol proxy-dns-address`,
  boolean: `is-autoupdated quic-disable-pmtu-discovery use-reconnect-token stdin-control ui post-quantum
    management-diagnostics no-autoupdate no-prechecks hello-world socks5 proxy-no-happy-eyeballs no-tls-verify
    no-chunked-encoding http2-origin ssh-server bastion proxy-dns disable-path-normalization`,
  integer: `heartbeat-count max-edge-addr-retries retries ha-connections quic-connection-level-flow-control-limit
    quic-stream-level-flow-control-limit compression-quality max-fetch-size proxy-keepalive-connections proxy-port
    proxy-dns-port proxy-dns-max-upstream-conns`,
  duration: `metrics-update-freq heartbeat-interval rpc-timeout write-stream-timeout grace-period dial-edge-timeout
    autoupdate-freq proxy-connect-timeout proxy-tls-timeout proxy-tcp-keepalive proxy-keepalive-timeout
    proxy-connection-timeout proxy-expect-continue-timeout ssh-idle-timeout ssh-max-timeout`,
  list: "edge tag features proxy-dns-upstream proxy-dns-bootstrap",
};
const FLAG_TYPES = new Map(
  Object.entries(FLAGS).flatMap(([type, names]) => names.split(/\s+/).map((name) => [name, type] as const)),
);
const EXPECTED: Record<string, string> = {
  text: "text; put a number or a date in quotes",
  boolean: "true or false, without quotes",
  integer: "a whole number, without quotes",
  duration: 'a duration with a unit, such as "30s"',
  list: "a list of text",
};

/** The flags that a file without rules uses in place of `originRequest`. Beside rules they do nothing. */
const ORIGIN_FLAGS = new Map(
  Object.entries({
    "proxy-connect-timeout": "connectTimeout",
    "proxy-tls-timeout": "tlsTimeout",
    "proxy-tcp-keepalive": "tcpKeepAlive",
    "proxy-no-happy-eyeballs": "noHappyEyeballs",
    "proxy-keepalive-connections": "keepAliveConnections",
    "proxy-keepalive-timeout": "keepAliveTimeout",
    "http-host-header": "httpHostHeader",
    "origin-server-name": "originServerName",
    "origin-ca-pool": "caPool",
    "no-tls-verify": "noTLSVerify",
    "no-chunked-encoding": "disableChunkedEncoding",
    "http2-origin": "http2Origin",
    "proxy-address": "proxyAddress",
    "proxy-port": "proxyPort",
  }),
);

const sections = z.object({
  tunnel: goText.nullish(),
  ingress: z.array(z.looseObject({}, 'expected a rule, such as "- service: http_status:404"').nullable()).nullish(),
  originRequest: z.looseObject({}, "expected keys such as connectTimeout below it").nullish(),
  "warp-routing": z
    .object(
      { connectTimeout: goDuration.nullish(), tcpKeepAlive: goDuration.nullish(), maxActiveFlows: goCount.nullish() },
      "expected keys such as connectTimeout below it",
    )
    .nullish(),
});
const KNOWN_KEYS = [...Object.keys(sections.shape), ...FLAG_TYPES.keys()];
const ORIGIN_KEYS = Object.keys(STORED_ORIGIN_REQUEST.file.shape);

/** The key that sends everything to one service, in a file without rules, and what cloudflared then serves. */
export function singleService(data: Mapping): { key: string; ingress: Ingress } | undefined {
  const text = (key: string): string => (typeof data[key] === "string" ? data[key] : "");
  const [key, service] =
    Object.entries({
      "hello-world": data["hello-world"] === true && "hello_world",
      bastion: data.bastion === true && "bastion",
      url:
        text("url") &&
        text("url")
          .replace(/^(?!\w+:\/\/)/, "http://")
          .replace(/(?<=\/\/[^/]*)\/.*$/, ""),
      "unix-socket": text("unix-socket") && `unix:${text("unix-socket")}`,
    }).find(([, value]) => value) ?? [];
  if (key === undefined) return undefined;
  const options = [...ORIGIN_FLAGS].flatMap(([flag, option]) => (data[flag] ? [[option, data[flag]] as const] : []));
  const defaults = { ...Object.fromEntries(options), ...(data.socks5 === true && { proxyType: "socks" }) };
  return { key, ingress: { rules: [ruleOf({ service })], defaults } };
}

function hasType(type: string, value: unknown, node: unknown): boolean {
  const unquoted = isScalar(node) && node.type === "PLAIN" && !node.tag ? node.source : undefined;
  const spelt = unquoted === undefined ? undefined : goTypeOf(unquoted);
  if (type === "integer") return unquoted === undefined ? Number.isInteger(value) : spelt === "integer";
  if (type === "text") return typeof value === "string" && spelt === undefined;
  if (type === "duration") return goSeconds(value) !== undefined;
  if (type === "list") return Array.isArray(value) && value.every((item) => typeof item === "string");
  return typeof value === "boolean";
}

function unknownKeyAdvice(key: string): string | undefined {
  const isNear = (known = ""): boolean => distance(key.toLowerCase(), known.toLowerCase()) <= (key.length > 7 ? 2 : 1);
  const option = nearest(key, ORIGIN_KEYS);
  const guess =
    key === "cred-file"
      ? "credentials-file"
      : KNOWN_KEYS.find((known) => known === nearest(key, KNOWN_KEYS) && isNear(known));
  if (key === "service" || key === "path")
    return `cloudflared ignores "${key}" here; indent it into a rule of "ingress".`;
  if (key.toLowerCase() === option?.toLowerCase() || (!guess && isNear(option))) {
    return `cloudflared ignores "${key}" here; write it as "${option}" under "originRequest".`;
  }
  return guess && `Unknown key "${key}"; did you mean "${guess}"? cloudflared ignores it.`;
}

function keyFindings(key: string, data: Mapping, { root }: YamlDocument, hasRules: boolean): Fault[] {
  const found = (level: Fault["level"], message?: string): Fault[] =>
    message ? [{ level, path: [key], message }] : [];
  const [type, value] = [FLAG_TYPES.get(key), data[key]];
  if (type === undefined) return key in sections.shape ? [] : found("warning", unknownKeyAdvice(key.slice(0, 100)));
  if (value === null) return found("error", `"${key}" has no value; give it one, or remove the line.`);
  if (!hasType(type, value, isMap(root) ? root.get(key, true) : undefined)) {
    return found("error", `"${key}": expected ${EXPECTED[type]}.`);
  }
  if (!value) return [];
  if (key === "url" && hasRules) {
    return found("error", '"url" cannot be used beside "ingress"; make it the service of the catch-all.');
  }
  if (key === "token" || key === "token-file") {
    return found("warning", `If the tunnel of "${key}" is managed at Cloudflare, its rules there override this file.`);
  }
  const option = hasRules && ORIGIN_FLAGS.get(key);
  return option
    ? found("warning", `"${key}" does nothing beside "ingress"; use "${option}" under "originRequest".`)
    : [];
}

export function topLevelFindings(data: Mapping, document: YamlDocument, hasRules: boolean): Fault[] {
  const named = ["tunnel", "token", "token-file"].some((key) => data[key]);
  const message = 'There is no "tunnel:" with the tunnel\'s id, so cloudflared must be given it on its command line.';
  return [
    ...shapeFindings(sections, data, []),
    ...Object.keys(data).flatMap((key) => keyFindings(key, data, document, hasRules)),
    ...(named ? [] : [{ level: "warning", path: [], message } as const]),
  ];
}
