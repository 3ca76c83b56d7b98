import { type Endpoint, normalizeHost, splitHostPort } from "../../../formats/address.js";
import { CLIENT_CERTIFICATE, FORWARDED_AUTHENTICATION, type Outcome, PASSWORD, type Rule } from "../proxy-rules.js";
import { notEvaluated, type Script, substitute } from "./script.js";
import { type Directive, inherited, named, valueOf } from "./syntax.js";

// `levels` are the blocks around a request's location, from `http` down to that location.

const PASSES = /^(proxy|fastcgi|uwsgi|scgi|grpc|memcached)_pass$/;
/** Code, which may send a request anywhere. */
const SCRIPTED = /^((server_rewrite|rewrite|access|content|balancer)_by_lua|js_content$|perl$|passenger_enabled$|echo)/;
const OWN_ANSWERS = ["stub_status", "empty_gif"];

function targetAt(address: string, defaultPort: number): Endpoint | string {
  if (address.startsWith("unix:")) return address;
  const { host, port } = splitHostPort(address) ?? { host: address, port: defaultPort };
  return { host: normalizeHost(host), port };
}

/** The servers behind an address or the name of an `upstream`. Undefined when a variable or code chooses them. */
export function targetsOf(top: Directive, address: string, defaultPort: number): (Endpoint | string)[] | undefined {
  const group = named(top.block, "upstream").find(({ args }) => args[0]?.toLowerCase() === address.toLowerCase());
  if (address.includes("$") || group?.block?.some(({ name }) => SCRIPTED.test(name))) return undefined;
  if (!group) return [targetAt(address, defaultPort)];
  const servers = named(group.block, "server").filter(({ args }) => !args.includes("down"));
  return servers.map(({ args: [own = ""] }) => targetAt(own, 80));
}

function upstreamOf(levels: readonly Directive[], pass: Directive, prefix: string, script: Script): Outcome {
  const [written = ""] = pass.args;
  const url = substitute(written, script.variables);
  const [, scheme, address = "", uri = ""] =
    /^(?:(\w+):\/\/)?(unix:[^:]*|.*?):?((?:\/|\$request_uri|\$uri\b).*)?$/s.exec(url) ?? [];
  const targets = levels[0] && targetsOf(levels[0], address, scheme === "https" ? 443 : 80);
  if (!targets) return notEvaluated(pass);
  if (targets.length === 0) return { kind: "answer", status: 502 };
  if (pass.name !== "proxy_pass") return { kind: "upstream", targets, host: "*", rewritten: true };
  const header = inherited(levels, "proxy_set_header").find(({ args }) => args[0]?.toLowerCase() === "host");
  const sent = substitute(header?.args[1] ?? "$proxy_host", script.variables).replace("$proxy_host", () => address);
  const host = /^\$(http_)?host(:\$\w+|:\d+)?$/.test(sent) ? "*" : sent;
  const path = uri === "$request_uri" ? "" : uri;
  // nginx joins the two as text, so only a slash at the end of the new prefix keeps the segments of the rest.
  const isPlain = !written.includes("$") && (path.endsWith("/") || !prefix.endsWith("/"));
  return {
    kind: "upstream",
    targets,
    host,
    tls: scheme === "https",
    replacesPath: path !== "" && isPlain ? path : undefined,
    rewritten: script.rewritten || host.includes("$") || host === "" || (path !== "" && !isPlain),
  };
}

/** Where a request goes that has passed the location's script and its checks. */
export function contentOf(levels: readonly Directive[], prefix: string, script: Script): Outcome {
  const own = levels.at(-1)?.block ?? [];
  const scripted = levels.flatMap(({ block = [] }) => block).find(({ name }) => SCRIPTED.test(name));
  const forSomeMethods = named(own, "limit_except").find(({ block }) => block?.some(({ name }) => PASSES.test(name)));
  const pass = own.find(({ name }) => PASSES.test(name));
  const doubt = scripted ?? forSomeMethods;
  if (doubt) return notEvaluated(doubt);
  if (pass) return upstreamOf(levels, pass, prefix, script);
  return own.some(({ name }) => OWN_ANSWERS.includes(name)) ? { kind: "answer", status: 200 } : { kind: "files" };
}

const isOn = (value: string | undefined): value is string => value !== undefined && value !== "off";

/** Who gets through. With an `outcome`, nobody does. */
export function accessOf(
  levels: readonly Directive[],
): Partial<Pick<Rule, "outcome" | "checks" | "protectionUnknown">> {
  const [realm, request] = [valueOf(levels, "auth_basic"), valueOf(levels, "auth_request")];
  const lists = inherited(levels, "allow", "deny");
  const deniesAll = lists[0]?.name === "deny" && lists[0].args[0] === "all";
  // A variable as the realm may be "off", and without a file of users nginx asks for no password.
  const varies = realm?.includes("$") ?? false;
  const checks = [
    ...(isOn(realm) && !varies && valueOf(levels, "auth_basic_user_file") ? [PASSWORD] : []),
    ...(isOn(request) ? [FORWARDED_AUTHENTICATION] : []),
  ];
  const oneIsEnough = valueOf(levels, "satisfy") === "any";
  if (deniesAll && !(oneIsEnough && (checks.length > 0 || varies))) return { outcome: { kind: "answer", status: 403 } };
  // Behind a tunnel every caller has the connector's address, so a list of addresses may let everyone in.
  const bypassed = oneIsEnough && (varies || lists.some(({ name }) => name === "allow"));
  return {
    checks: [
      ...(valueOf(levels, "ssl_verify_client") === "on" ? [CLIENT_CERTIFICATE] : []),
      ...(bypassed ? [] : checks),
    ],
    protectionUnknown: varies || lists.length > 0 || named(levels.at(-1)?.block, "limit_except").length > 0,
  };
}

function statusesOf(levels: readonly Directive[], outcome: Outcome): (code: number) => boolean {
  if (outcome.kind === "answer") return (code) => code === outcome.status;
  if (outcome.kind === "files") return (code) => [403, 404, 405].includes(code);
  const intercepts = ["proxy", "fastcgi"].some((kind) => valueOf(levels, `${kind}_intercept_errors`) === "on");
  return (code) => intercepts || code === 502 || code === 504;
}

/** The paths and named locations at which nginx may start over, depending on files and answers that are not read. */
export function fallbacksOf(levels: readonly Directive[], path: string, outcome: Outcome): [string, Directive][] {
  const happens = statusesOf(levels, outcome);
  const errors = inherited(levels, "error_page").filter(({ args }) => args.some((code) => happens(Number(code))));
  const tries = outcome.kind === "answer" ? [] : named(levels.at(-1)?.block, "try_files");
  const indexes = outcome.kind === "files" ? inherited(levels, "index") : [];
  return [
    ...[...errors, ...tries].map((directive): [string, Directive] => [directive.args.at(-1) ?? "", directive]),
    ...indexes.flatMap((directive) =>
      directive.args.map((name): [string, Directive] => [
        name.startsWith("/") ? name : path.replace(/\/?$/, "/") + name,
        directive,
      ]),
    ),
  ].filter(([target]) => /^[/@$]/.test(target));
}
