// What one router of Traefik does with the requests that it takes: its middlewares in order, and then its service.

import { normalizeHost, splitHostPort } from "../../../formats/address.js";
import { TRAEFIK_API } from "../../../routes/sensitive.js";
import { inAnyRange } from "../address-lists.js";
import {
  FORWARDED_AUTHENTICATION,
  type Outcome,
  PASSWORD,
  type Rule,
  type Selector,
  type Target,
  unknown,
} from "../proxy-rules.js";
import { type EntryPoint, type Middleware, type Protocol, qualified, type Router } from "./config.js";

const DEEPEST = 20;
const MOST_STEPS = 1000;

const CHECKS = new Map([
  ["basicauth", PASSWORD],
  ["digestauth", PASSWORD],
  ["forwardauth", FORWARDED_AUTHENTICATION],
]);
const REWRITING = ["replacepath", "replacepathregex", "stripprefixregex"];
/** They may turn a caller away or redirect it, but cannot choose another service. */
const FILTERING = ["plugin", "redirectregex"];
const ADMIN_SERVICES = ["api@internal", "dashboard@internal", "rest@internal"];

export interface Surroundings {
  protocol: Protocol;
  entryPoint: EntryPoint;
  tls: boolean;
  places?: ReadonlyMap<string, string>;
}

interface Server {
  target: Target;
  tls?: boolean;
  passesHost: boolean;
}

function serverAt(written: string, place?: string): Omit<Server, "passesHost"> | undefined {
  const url = written.includes("://") ? URL.parse(written) : undefined;
  const tls = url?.protocol === "https:";
  const endpoint = url ? { host: url.hostname, port: Number(url.port) || (tls ? 443 : 80) } : splitHostPort(written);
  if (!endpoint) return undefined;
  const target = { host: normalizeHost(endpoint.host), port: endpoint.port, place };
  return { target, tls: url?.protocol.startsWith("http") ? tls : undefined };
}

/** The way of some requests through one router. */
class Passage {
  readonly #around: Surroundings;
  readonly #scope: Selector;
  readonly #access: Required<Pick<Rule, "checks" | "lists" | "protectionUnknown">> = {
    checks: [],
    lists: [],
    protectionUnknown: false,
  };
  /** What stands in place of the scope's path by now. Undefined once that is not known. */
  #path: string | undefined;
  #steps = 0;
  /** Set by whatever ends the way before a server. */
  #end: Outcome | undefined;

  constructor(around: Surroundings, scope: Selector) {
    this.#around = around;
    this.#scope = scope;
    this.#path = scope.path;
  }

  #strip(prefixes: readonly string[], path: string): string | undefined {
    const prefix = prefixes.find((own) => path.startsWith(own) || own.startsWith(path));
    if (prefix === undefined) return path;
    return path.startsWith(prefix) ? path.slice(prefix.length) : undefined;
  }

  #redirect(scheme = "https"): void {
    const { tls, entryPoint } = this.#around;
    if ((scheme === "https") === tls) return;
    // A proxy that it trusts can say that the visitor came over HTTPS.
    const { insecure, trustedips = [] } = entryPoint.forwardedheaders ?? {};
    if (insecure || trustedips.length > 0) this.#access.protectionUnknown = true;
    else this.#end ??= { kind: "answer", status: 302 };
  }

  #apply(own: Middleware): void {
    const kinds = Object.keys(own);
    const { checks, lists } = this.#access;
    checks.push(...kinds.flatMap((kind) => CHECKS.get(kind) ?? []));
    this.#access.protectionUnknown ||= kinds.some((kind) => FILTERING.includes(kind));
    const list = own.ipallowlist ?? own.ipwhitelist;
    // With either of these, Traefik is told the address by the caller.
    const isTold = list?.ipstrategy ?? this.#around.entryPoint.proxyprotocol;
    if (list) lists.push({ admits: (address) => (isTold ? undefined : inAnyRange(address, list.sourcerange)) });
    if (own.redirectscheme) this.#redirect(own.redirectscheme.scheme);
    const setsHost = Object.keys(own.headers?.customrequestheaders ?? {}).some((name) => name.toLowerCase() === "host");
    if (this.#path === undefined || setsHost || kinds.some((kind) => REWRITING.includes(kind))) this.#path = undefined;
    else if (own.stripprefix) this.#path = this.#strip(own.stripprefix.prefixes, this.#path);
    else if (own.addprefix) this.#path = own.addprefix.prefix + this.#path;
  }

  /** Traefik drops a router that names something which does not exist. So what is missing here has not been read. */
  #find<T>(all: Record<string, T>, name: string, depth: number): T | undefined {
    const found = depth < DEEPEST && ++this.#steps < MOST_STEPS ? all[name] : undefined;
    if (!found) this.#end ??= unknown(`netwright cannot find or follow ${name} in Traefik's configuration`);
    return found;
  }

  #pass(names: readonly string[], user: string, depth: number): void {
    for (const name of names.map((own) => qualified(own, user))) {
      // Those of its own entry points and dashboard only redirect, or cut a prefix off.
      if (name.endsWith("@internal")) continue;
      const own = this.#find(this.#around.protocol.middlewares, name, depth);
      if (own) this.#apply(own);
      if (own?.chain) this.#pass(own.chain.middlewares, name, depth + 1);
    }
  }

  #serversOf(name: string, depth: number): Server[] {
    if (ADMIN_SERVICES.includes(name)) this.#end ??= { kind: "answer", status: 200, sensitive: TRAEFIK_API };
    if (name.endsWith("@internal")) this.#end ??= { kind: "answer", status: name === "noop@internal" ? 302 : 200 };
    const service = this.#find(this.#around.protocol.services, name, depth);
    if (!service) return [];
    const { loadbalancer, weighted, highestrandomweight, mirroring, failover, middlewares } = service;
    // The middlewares of one among several services do not guard the others.
    if (depth === 0) this.#pass(middlewares, name, 0);
    else if (middlewares.length > 0) [this.#access.protectionUnknown, this.#path] = [true, undefined];
    const listed = [weighted?.services, highestrandomweight?.services, mirroring?.mirrors].flatMap((own) => own ?? []);
    const children = [mirroring?.service, failover?.service, failover?.fallback, ...listed.map((own) => own.name)];
    const passesHost = loadbalancer?.passhostheader ?? true;
    return [
      ...(loadbalancer?.servers ?? []).flatMap(({ url, address }) => {
        const server = serverAt(url ?? address ?? "", this.#around.places?.get(name));
        return server ? { ...server, passesHost } : [];
      }),
      ...children.flatMap((child) => (child ? this.#serversOf(qualified(child, name), depth + 1) : [])),
    ];
  }

  #upstream(servers: readonly Server[]): Outcome {
    const [first] = servers;
    if (!first) return { kind: "answer", status: 503 };
    return {
      kind: "upstream",
      targets: servers.map(({ target }) => target),
      host: "*",
      tls: servers.every(({ tls }) => tls === first.tls) ? first.tls : undefined,
      replacesPath: this.#path === this.#scope.path ? undefined : this.#path,
      rewritten: this.#path === undefined || servers.some(({ passesHost }) => !passesHost),
    };
  }

  ruleOf(name: string, { middlewares, service, tls }: Router): Rule {
    this.#pass(middlewares, name, 0);
    if (!service) this.#end ??= unknown(`netwright does not follow the routers below ${name}`);
    const servers = service ? this.#serversOf(qualified(service, name), 0) : [];
    // Its API does not show whether a set of TLS options asks for a client certificate.
    this.#access.protectionUnknown ||= (tls?.options ?? "default") !== "default";
    const checks = [...new Set(this.#access.checks)];
    return { ...this.#scope, ...this.#access, checks, name, outcome: this.#end ?? this.#upstream(servers) };
  }
}

export function routerRule(name: string, router: Router, scope: Selector, around: Surroundings): Rule {
  return new Passage(around, scope).ruleOf(name, router);
}
