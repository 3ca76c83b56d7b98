import { normalizeHost, splitHostPort } from "../../../formats/address.js";
import { type Outcome, type Rule, type Target } from "../proxy-rules.js";
import { notEvaluated, type Script, substitute, variablesIn } from "./script.js";
import { type Directive, inherited, named, valueOf } from "./syntax.js";

// `levels` are the blocks around a request's location, from `http` down to that location.

const PASSES = /^(proxy|fastcgi|uwsgi|scgi|grpc|memcached)_pass$/;
/** Code, which may send a request anywhere. */
const SCRIPTED = /^((server_rewrite|rewrite|access|content|balancer)_by_lua|js_content$|perl$|passenger_enabled$|echo)/;
const OWN_ANSWERS = ["stub_status", "empty_gif"];

function targetAt(address: string, defaultPort: number, place: string): Target | string {
  if (address.startsWith("unix:")) return address;
  const { host, port } = splitHostPort(address) ?? { host: address, port: defaultPort };
  return { host: normalizeHost(host), port, place };
}

/** The servers behind an address or the name of an `upstream`. Undefined when a variable or code chooses them. */
export function targetsOf(
  top: Directive,
  address: string,
  defaultPort: number,
  place: string,
): (Target | string)[] | undefined {
  const group = named(top.block, "upstream").find(({ args }) => args[0]?.toLowerCase() === address.toLowerCase());
  if (address.includes("$") || group?.block?.some(({ name }) => SCRIPTED.test(name))) return undefined;
  if (!group) return [targetAt(address, defaultPort, place)];
  const servers = named(group.block, "server").filter(({ args }) => !args.includes("down"));
  return servers.map((server) => targetAt(server.args[0] ?? "", 80, server.place));
}

function upstreamOf(levels: readonly Directive[], pass: Directive, prefix: string, script: Script): Outcome {
  const [written = ""] = pass.args;
  const url = substitute(written, script.variables);
  const [, scheme, address = "", uri = ""] =
    /^(?:(\w+):\/\/)?(unix:[^:]*|.*?):?((?:\/|\$request_uri|\$uri\b).*)?$/s.exec(url) ?? [];
  // Nginx Proxy Manager and SWAG set the port in a variable, and share the line that uses it among all hosts.
  const settings = variablesIn(written).flatMap((name) => script.variables.get(name) ?? []);
  const place = settings.findLast(({ values }) => values.some((value) => address.endsWith(value)))?.place ?? pass.place;
  const targets = levels[0] && targetsOf(levels[0], address, scheme === "https" ? 443 : 80, place);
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

/** Where a location has its files, unless an upstream alone answers. A relative root depends on how nginx was built. */
export function folderOf(levels: readonly Directive[], prefix: string, outcome: Outcome): Rule["folder"] {
  const [{ name, args } = { name: "", args: [] }] = inherited(levels, "root", "alias");
  const [root = ""] = args;
  if (outcome.kind !== "files" || !root.startsWith("/") || root.includes("$")) return undefined;
  return { root, replaces: name === "alias" ? prefix : undefined };
}

function statusesOf(levels: readonly Directive[], outcome: Outcome): (code: number) => boolean {
  if (outcome.kind === "answer") return (code) => code === outcome.status;
  if (outcome.kind === "files") return (code) => [403, 404, 405].includes(code);
  const intercepts = ["proxy", "fastcgi"].some((kind) => valueOf(levels, `${kind}_intercept_errors`) === "on");
  return (code) => intercepts || code === 502 || code === 504;
}

/** A path or a named location at which nginx may start over, and the directive that names it. */
export type Fallback = [target: string, directive: Directive];

const lastArgument = (directive: Directive): Fallback => [directive.args.at(-1) ?? "", directive];
const isInternal = ([target]: Fallback): boolean => /^[/@$]/.test(target) && !target.startsWith("$scheme");

export function errorPagesOf(levels: readonly Directive[], happens: (code: number) => boolean): Fallback[] {
  const pages = inherited(levels, "error_page").filter(({ args }) => args.some((code) => happens(Number(code))));
  return pages.map(lastArgument).filter(isInternal);
}

/** Where nginx may start over, depending on files and answers that are not read. */
export function fallbacksOf(levels: readonly Directive[], path: string, outcome: Outcome): Fallback[] {
  const tries = outcome.kind === "answer" ? [] : named(levels.at(-1)?.block, "try_files");
  const indexes = outcome.kind === "files" ? inherited(levels, "index") : [];
  return [
    ...errorPagesOf(levels, statusesOf(levels, outcome)),
    ...tries.map(lastArgument),
    ...indexes.flatMap((directive) =>
      directive.args.map((name): Fallback => [
        name.startsWith("/") ? name : path.replace(/\/?$/, "/") + name,
        directive,
      ]),
    ),
  ].filter(isInternal);
}
