import { type Endpoint, normalizeHost, splitHostPort } from "../../../formats/address.js";
import { isRecord, sameData, valueAt } from "../../../formats/data.js";
import { FORWARDED_AUTHENTICATION, type Outcome, PASSWORD, type Rule, type Selector, unknown } from "../proxy-rules.js";
import { type Handler, reverseProxy, type Route, routeList, texts } from "./config.js";
import type { Stripped } from "./matchers.js";

/** What the handlers so far have done to a request. */
export interface Passage {
  checks: string[];
  protectionUnknown?: boolean;
  stripped: Stripped;
  /** The folder of `file_server`. */
  root?: string;
  /** Only the first route of a group that matches is run. */
  groups: string[];
}

const HARMLESS = ["headers", "encode", "vars", "map", "request_body", "tracing", "push", "templates", "log_append"];

export const notEvaluated = (what: string): Outcome => unknown(`netwright cannot evaluate Caddy's ${what}`);

/** The values that a handler gives the request's Host, if it touches that. */
function hostSetBy(headers: unknown): unknown {
  const operations = ["set", "add", "replace"].map((name) => valueAt(headers, ["request", name]));
  const fields = operations.flatMap((own) => (isRecord(own) ? Object.entries(own) : []));
  return fields.find(([name]) => name.toLowerCase() === "host")?.[1];
}

/** It passes every request on, with its host and path. */
export function isHarmless(handler: Handler): boolean {
  if (handler.handler === "vars" && handler.root !== undefined) return false;
  if (handler.handler !== "subroute") return HARMLESS.includes(handler.handler) && hostSetBy(handler) === undefined;
  return routeList.safeParse(handler.routes).data?.every(changesNothing) ?? false;
}

export const changesNothing = ({ group, terminal, handle }: Route): boolean =>
  !group && !terminal && handle.every(isHarmless);

const FILTERING = ["static_response", "error", "authentication", "rewrite"];

/** The handlers of a route, with those of its subroutes in their place. */
function handlersOf({ handle }: Route): Handler[] {
  return handle.flatMap((handler) => {
    const inner = handler.handler === "subroute" && !handler.errors && routeList.safeParse(handler.routes).data;
    return inner ? inner.flatMap(handlersOf) : handler;
  });
}

/**
 * How requests go on past a route that may or may not take them. Undefined unless all that it can do is to answer by
 * itself, to ask for a login or to rewrite them: such a route hides no backend.
 */
export function pastFilter(route: Route, scope: Selector, passage: Passage): Passage | undefined {
  const handlers = handlersOf(route).filter((handler) => !isHarmless(handler));
  const asksForLogin = (handler: Handler): boolean =>
    handler.handler === "reverse_proxy" && !("kind" in proxied(handler, scope, passage));
  if (!handlers.every((handler) => FILTERING.includes(handler.handler) || asksForLogin(handler))) return undefined;
  const rewrites = handlers.filter(({ handler }) => handler === "rewrite").length;
  return {
    ...passage,
    stripped: rewrites > 0 ? undefined : passage.stripped,
    protectionUnknown: passage.protectionUnknown || handlers.length > rewrites,
  };
}

/** Where `file_server` has its files, unless it hides Git's. */
export function folderOf({ handler, root, hide }: Handler, passage: Passage): Rule["folder"] {
  const folder = typeof root === "string" ? root : passage.root;
  const hidesGit = texts.safeParse(hide).data?.some((name) => /(^|\/)\.(git)?\*?$/.test(name));
  if (handler !== "file_server" || !folder?.startsWith("/") || hidesGit) return undefined;
  return { root: folder, replaces: passage.stripped };
}

function targetOf(dial: string): Endpoint | string | undefined {
  if (dial.includes("{")) return undefined;
  if (/^unix(\+h2c)?\//.test(dial)) return `unix:${dial.slice(dial.indexOf("/") + 1)}`;
  const endpoint = splitHostPort(dial.replace(/^tcp[46]?\//, ""));
  return endpoint && { host: normalizeHost(endpoint.host), port: endpoint.port };
}

function proxied(handler: Handler, scope: Selector, passage: Passage): Outcome | Passage {
  const { data } = reverseProxy.safeParse(handler);
  const [onResponse, ...more] = data?.handle_response ?? [];
  if (onResponse) {
    // This is what forward_auth stands for: ask with a GET, and go on only after a 2xx.
    const asks = data?.rewrite?.method === "GET" && sameData(onResponse.match, { status_code: [2] });
    const goesOn = more.length === 0 && onResponse.routes.length > 0 && onResponse.routes.every(changesNothing);
    if (!asks || !goesOn) return notEvaluated('"handle_response"');
    return { ...passage, checks: [...passage.checks, FORWARDED_AUTHENTICATION] };
  }
  const targets = data?.upstreams.flatMap(({ dial }) => targetOf(dial) ?? []) ?? [];
  if (!data || handler.dynamic_upstreams || targets.length === 0 || targets.length < data.upstreams.length) {
    return notEvaluated("upstreams that are chosen for each request");
  }
  const header = hostSetBy(handler.headers) ?? ["{http.request.host}"];
  const [sent = "{"] = texts.safeParse(header).data ?? [];
  const host = /^\{http\.request\.host(port)?\}$/.test(sent) ? "*" : sent;
  const isHttp = (data.transport?.protocol ?? "http") === "http";
  const { stripped } = passage;
  return {
    kind: "upstream",
    targets,
    host,
    tls: isHttp ? data.transport?.tls !== undefined : undefined,
    replacesPath: stripped ? scope.path.slice(stripped.length) : undefined,
    rewritten: !isHttp || stripped === undefined || data.rewrite !== undefined || host.includes("{"),
  };
}

/** Only the cutting of a prefix that all of these requests have is followed. */
function strippedBy({ handler: _name, ...rewrite }: Handler, scope: Selector, before: Stripped): Stripped {
  const { strip_path_prefix: prefix, ...others } = rewrite;
  if (before === undefined || typeof prefix !== "string" || Object.keys(others).length > 0) return undefined;
  const stripped = before + prefix.toLowerCase().replace(/^(?!\/)/, "/");
  return scope.path.startsWith(`${stripped}/`) ? stripped : undefined;
}

/** For a redirect to the same path over HTTPS: the host that it leads to, or `*` for the caller's. */
function httpsHostOf(handler: Handler): string | undefined {
  const location = String(valueAt(handler, ["headers", "Location", 0]));
  const [, host] = /^https:\/\/(\{http\.request\.host\}|[\w.-]+)\{http\.request\.uri\}$/.exec(location) ?? [];
  return host?.startsWith("{") ? "*" : host?.toLowerCase();
}

/** Where a handler sends these requests, or how it passes them to the next. */
export function runHandler(handler: Handler, scope: Selector, passage: Passage): Outcome | Passage {
  if (isHarmless(handler)) return passage;
  switch (handler.handler) {
    case "reverse_proxy":
      return proxied(handler, scope, passage);
    case "vars":
      return { ...passage, root: String(handler.root) };
    case "rewrite":
      return { ...passage, stripped: strippedBy(handler, scope, passage.stripped) };
    case "authentication":
      return sameData(Object.keys(handler.providers ?? {}), ["http_basic"])
        ? { ...passage, checks: [...passage.checks, PASSWORD] }
        : { ...passage, protectionUnknown: true };
    case "static_response":
      return {
        kind: "answer",
        status: handler.abort ? 444 : Number(handler.status_code) || 200,
        httpsHost: httpsHostOf(handler),
      };
    case "error":
      return { kind: "answer", status: Number(handler.status_code) || 500 };
    case "metrics":
      return { kind: "answer", status: 200 };
    case "file_server":
      return handler.pass_thru ? notEvaluated('"pass_thru"') : { kind: "files" };
    default:
      return notEvaluated(`"${handler.handler}" handler`);
  }
}
