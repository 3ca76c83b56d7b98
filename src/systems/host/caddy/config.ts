import { z } from "zod";
import { listOf as list } from "../../../formats/go-list.js";

// The parts of Caddy's JSON that decide where a request goes. Go writes an empty list or map as null.

const module = z.record(z.string(), z.unknown());

export const routeList = list(
  z.object({
    group: z.string().optional(),
    match: list(module),
    handle: list(z.looseObject({ handler: z.string() })),
    terminal: z.boolean().optional(),
  }),
);

export type Route = z.output<typeof routeList>[number];
export type Handler = Route["handle"][number];
export type MatcherSet = Route["match"][number];

export const matcherSets = z.array(module);
export const texts = z.array(z.string());

export const reverseProxy = z.looseObject({
  upstreams: list(z.looseObject({ dial: z.string().default("") })),
  transport: module.optional(),
  rewrite: module.optional(),
  handle_response: list(z.object({ match: module.optional(), routes: routeList })),
});

const server = z.object({
  listen: list(z.string()),
  routes: routeList,
  errors: z.object({ routes: routeList }).nullish(),
  tls_connection_policies: list(module),
  automatic_https: z
    .object({ disable: z.boolean().optional(), disable_redirects: z.boolean().optional(), skip: list(z.string()) })
    .nullish(),
});

export type Server = z.output<typeof server>;

const http = z.object({
  http_port: z.number().optional(),
  https_port: z.number().optional(),
  servers: z.record(z.string(), server).nullish(),
});

export const caddyConfig = z.object({ apps: z.object({ http: http.nullish() }).nullish() }).nullable();

export type CaddyConfig = z.output<typeof caddyConfig>;
