// The parts of Traefik's configuration that decide where a request goes. Its API, its files, its flags and Docker's labels
// all spell the same tree. Traefik reads a field's name in any case, and in a label or a flag every value is text.

import { z } from "zod";
import { Failure } from "../../../errors.js";
import { describePath, isRecord } from "../../../formats/data.js";

const isFalse = (value: unknown): boolean => value === false || value === "false";

/** A mapping whose keys are compared in lower case. `tls=true`, or the key alone, stands for an empty one. */
function fields<Shape extends z.ZodRawShape>(shape: Shape) {
  const lowered = (value: unknown): unknown =>
    isRecord(value) ? Object.fromEntries(Object.entries(value).map(([key, own]) => [key.toLowerCase(), own])) : {};
  return z.preprocess(lowered, z.looseObject(shape));
}

/** A section that `false` turns off. */
const section = <T extends z.ZodType>(schema: T) =>
  z.preprocess((value) => (isFalse(value) ? undefined : value), schema.optional()).optional();

/** Labels give a list as "a, b", or number its items. */
function list<T extends z.ZodType>(item: T) {
  const split = (value: unknown): unknown => {
    if (typeof value === "string") return value.split(",").flatMap((part) => part.trim() || []);
    return isRecord(value) ? Object.values(value) : (value ?? []);
  };
  return z.preprocess(split, z.array(item)).prefault([]);
}

const byName = <T extends z.ZodType>(item: T) =>
  z.preprocess((value) => (isRecord(value) ? value : {}), z.record(z.string(), item)).prefault({});

const text = z.coerce.string().optional();
const texts = list(z.string());
const flag = z
  .unknown()
  .transform((value) => !isFalse(value))
  .optional();

const tls = section(fields({ options: text, passthrough: flag }));

const router = fields({
  rule: text,
  rulesyntax: text,
  priority: z.coerce.number().optional(),
  entrypoints: texts,
  middlewares: texts,
  service: text,
  tls,
  parentrefs: texts,
  /** Only the API has it. */
  status: text,
});

const children = list(fields({ name: z.string() }));

const service = fields({
  middlewares: texts,
  loadbalancer: section(
    fields({
      servers: list(fields({ url: text, address: text })),
      /** Only labels have it. */
      server: section(fields({ port: text, scheme: text, url: text })),
      passhostheader: flag,
    }),
  ),
  weighted: section(fields({ services: children })),
  highestrandomweight: section(fields({ services: children })),
  mirroring: section(fields({ service: z.string(), mirrors: children })),
  failover: section(fields({ service: z.string(), fallback: z.string() })),
});

const addressList = section(fields({ sourcerange: texts, ipstrategy: z.unknown().optional() }));

/** Its other keys say of which kind it is. Their values may be secrets, and are never looked at. */
const middleware = fields({
  chain: section(fields({ middlewares: texts })),
  ipallowlist: addressList,
  ipwhitelist: addressList,
  stripprefix: section(fields({ prefixes: texts })),
  addprefix: section(fields({ prefix: z.string() })),
  redirectscheme: section(fields({ scheme: text })),
  headers: section(fields({ customrequestheaders: byName(z.unknown()) })),
});

const protocol = fields({ routers: byName(router), services: byName(service), middlewares: byName(middleware) });

/** What one provider gives: a file, or a container's labels. */
export const dynamicConfig = fields({ http: protocol.prefault({}), tcp: protocol.prefault({}) });

export const entryPoint = fields({
  name: text,
  address: z.coerce.string().default(""),
  asdefault: flag,
  forwardedheaders: section(fields({ insecure: flag, trustedips: texts })),
  proxyprotocol: section(fields({})),
  http: section(
    fields({
      middlewares: texts,
      tls,
      redirections: section(fields({ entrypoint: section(fields({ priority: text })) })),
    }),
  ),
});

export const staticConfig = fields({
  entrypoints: byName(entryPoint),
  api: section(fields({ insecure: flag })),
  core: section(fields({ defaultrulesyntax: text })),
  providers: fields({
    docker: section(fields({ exposedbydefault: flag, defaultrule: text, constraints: text, endpoint: text })),
    file: section(fields({ filename: text, directory: text })),
  }).prefault({}),
});

export type Router = z.output<typeof router>;
export type Service = z.output<typeof service>;
export type Middleware = z.output<typeof middleware>;
export type Protocol = z.output<typeof protocol>;
export type DynamicConfig = z.output<typeof dynamicConfig>;
export type EntryPoint = z.output<typeof entryPoint>;
export type StaticConfig = z.output<typeof staticConfig>;

/** All that Traefik runs. Each name ends in its provider, as in "app@docker". */
export interface TraefikConfig {
  entryPoints: Record<string, EntryPoint>;
  http: Protocol;
  tcp: Protocol;
  /** Where each service is written, if that is known. */
  places?: Map<string, string>;
}

/** The error names the place and not the value, which may be a secret. */
export function parseConfig<T>(schema: z.ZodType<T>, data: unknown, source: string): T {
  const { data: parsed, error } = schema.safeParse(data);
  if (!error) return parsed;
  const place = describePath(error.issues[0]?.path ?? []);
  throw new Failure("upstream_error", `netwright does not understand "${place}" in ${source}.`);
}

/** A name without a provider means one of the provider that uses it. */
export const qualified = (name: string, user: string): string =>
  name.includes("@") ? name : name + user.slice(user.lastIndexOf("@"));

/** The tree that keys such as "http.routers.app.rule" spell. Of two spellings of a key, the first is kept. */
export function treeOf(pairs: Iterable<readonly [string, string]>): Record<string, unknown> {
  const root: Record<string, unknown> = Object.create(null);
  for (const [path, value] of pairs) {
    const keys = path.split(/[.[\]]+/).filter(Boolean);
    let node = root;
    for (const [index, written] of keys.entries()) {
      const key = Object.keys(node).find((own) => own.toLowerCase() === written.toLowerCase()) ?? written;
      const child = node[key];
      if (isRecord(child)) node = child;
      else if (index < keys.length - 1) node = node[key] = Object.create(null);
      // A flag that is given twice makes a list.
      else node[key] = typeof child === "string" ? `${child},${value}` : value;
    }
  }
  return root;
}
