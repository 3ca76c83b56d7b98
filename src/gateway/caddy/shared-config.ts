import { z } from "zod";

// Caddy's configuration belongs to its owner. Our part of it is recognised by its name, and the rest passes through as it is.

const names = z.array(z.string()).optional();
const log = z.looseObject({ include: names, exclude: names, level: z.string().optional() });
const certificates = z.looseObject({ load_pem: z.array(z.looseObject({ tags: names })).optional() });

export const caddyConfig = z.looseObject({
  logging: z.looseObject({ logs: z.record(z.string(), log).optional() }).optional(),
  apps: z
    .looseObject({
      http: z.looseObject({ servers: z.record(z.string(), z.unknown()).optional() }).optional(),
      tls: z.looseObject({ certificates: certificates.optional() }).optional(),
    })
    .optional(),
});

export type CaddyConfig = z.output<typeof caddyConfig>;

export interface OwnPart {
  http: object;
  https: object;
  certificates: { certificate: string; key: string }[];
  /** The writer and encoder of the access log. */
  log: object;
}

function loggersOf(name: string): [access: string, error: string] {
  return [`http.log.access.${name}`, `http.log.error.${name}`];
}

function dropIfEmpty<Key extends string>(parent: Partial<Record<Key, object>> | undefined, key: Key): void {
  if (parent?.[key] && Object.keys(parent[key]).length === 0) delete parent[key];
}

export function withoutOwnPart(original: CaddyConfig, name: string): CaddyConfig {
  const config = structuredClone(original);
  const { apps, logging } = config;
  for (const scheme of ["http", "https"]) delete apps?.http?.servers?.[`${name}_${scheme}`];
  const loaded = apps?.tls?.certificates;
  if (loaded?.load_pem) loaded.load_pem = loaded.load_pem.filter(({ tags }) => !tags?.includes(name));
  delete logging?.logs?.[name];
  for (const other of Object.values(logging?.logs ?? {})) {
    if (other.exclude) other.exclude = other.exclude.filter((logger) => !loggersOf(name).includes(logger));
    dropIfEmpty(other, "exclude");
  }
  dropIfEmpty(apps?.http, "servers");
  dropIfEmpty(apps, "http");
  dropIfEmpty(loaded, "load_pem");
  dropIfEmpty(apps?.tls, "certificates");
  dropIfEmpty(apps, "tls");
  dropIfEmpty(config, "apps");
  dropIfEmpty(logging?.logs, "default");
  dropIfEmpty(logging, "logs");
  dropIfEmpty(config, "logging");
  return config;
}

export function withOwnPart(original: CaddyConfig, name: string, own: OwnPart): CaddyConfig {
  const config = withoutOwnPart(original, name);
  const apps = (config.apps ??= {});
  const servers = ((apps.http ??= {}).servers ??= {});
  servers[`${name}_http`] = own.http;
  servers[`${name}_https`] = own.https;
  for (const certificate of own.certificates) {
    (((apps.tls ??= {}).certificates ??= {}).load_pem ??= []).push({ ...certificate, tags: [name] });
  }
  const logs = ((config.logging ??= {}).logs ??= {});
  logs.default ??= {};
  // Any other log that took our requests would write them down unmasked.
  for (const other of Object.values(logs)) {
    const { include = [], exclude = [] } = other;
    const taken = loggersOf(name).filter(
      (logger) => include.length === 0 || include.some((prefix) => logger.startsWith(`${prefix}.`)),
    );
    if (taken.length > 0) other.exclude = [...exclude, ...taken];
  }
  logs[name] = { ...own.log, include: [loggersOf(name)[0]] };
  return config;
}

/** At this level Caddy's proxy logs each request by itself, outside the access log. */
export function debugLogs(config: CaddyConfig): string[] {
  return Object.entries(config.logging?.logs ?? {}).flatMap(([name, { level }]) =>
    level?.toUpperCase() === "DEBUG" ? [name] : [],
  );
}
