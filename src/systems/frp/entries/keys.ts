import { z } from "zod";
import { isRecord, valueAt } from "../../../formats/data.js";
import { childSchema, shapeOf } from "../../../formats/schema-shape.js";

export const PROXY_TYPES = ["tcp", "udp", "http", "https", "tcpmux", "stcp", "sudp", "xtcp"] as const;
export const VISITOR_TYPES = ["stcp", "sudp", "xtcp"] as const;
export const SECTIONS = ["proxies", "visitors"] as const;

export type Section = (typeof SECTIONS)[number];
export type Fields = Record<string, unknown>;

const PORT_RANGE = { error: "a port is from 0 to 65535", params: { code: "port_range" } };

export const text = z.string();
export const texts = z.array(text.nullable());
export const textMap = z.record(text, text.nullable());
export const flag = z.boolean();
export const count = z.int();
export const portNumber = z.int().refine((port) => port >= 0 && port <= 65_535, PORT_RANGE);

/** Every key of frp's may be left out, and null means the same. */
export function table(shape: Record<string, z.ZodType>): z.ZodObject {
  return z.strictObject(Object.fromEntries(Object.entries(shape).map(([key, schema]) => [key, schema.nullish()])));
}

/** frp reads an empty string as the default. */
export function oneOf(...values: string[]): z.ZodType {
  const error = `expected one of ${values.join(", ")}`;
  return text.refine((value) => value === "" || values.includes(value), { error, params: { code: "invalid_value" } });
}

const headers = table({ set: textMap });
const basicAuth = { httpUser: text, httpPassword: text };
const forwarder = { localAddr: text, hostHeaderRewrite: text, requestHeaders: headers };
const certificate = { crtPath: text, keyPath: text };
const domains = { customDomains: texts, subdomain: text };
const secret = { secretKey: text, allowUsers: texts };
const natTraversal = table({ disableAssistedAddrs: flag });
const encoding = { useEncryption: flag, useCompression: flag };

type Shapes = Record<string, Record<string, z.ZodType>>;

const PLUGINS: Record<Section, Shapes> = {
  proxies: {
    http2http: forwarder,
    http2https: forwarder,
    https2http: { ...forwarder, ...certificate, enableHTTP2: flag },
    https2https: { ...forwarder, ...certificate, enableHTTP2: flag },
    tls2raw: { localAddr: text, ...certificate },
    http_proxy: basicAuth,
    socks5: { username: text, password: text },
    static_file: { localPath: text, stripPrefix: text, ...basicAuth },
    unix_domain_socket: { unixPath: text },
    virtual_net: {},
  },
  visitors: { virtual_net: { destinationIP: text } },
};

const SHARED: Shapes = {
  proxies: {
    localIP: text,
    localPort: portNumber,
    annotations: textMap,
    metadatas: textMap,
    loadBalancer: table({ group: text, groupKey: text }),
    transport: table({
      ...encoding,
      bandwidthLimit: text.regex(
        /^\s*(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?[KM]B\s*)?$/,
        'expected a rate such as "512KB" or "1MB"',
      ),
      bandwidthLimitMode: oneOf("client", "server"),
      proxyProtocolVersion: oneOf("v1", "v2"),
    }),
    healthCheck: table({
      type: oneOf("tcp", "http"),
      timeoutSeconds: count,
      maxFailed: count,
      intervalSeconds: count,
      path: text,
      httpHeaders: z.array(table({ name: text, value: text })),
    }),
  },
  visitors: {
    serverName: text,
    serverUser: text,
    secretKey: text,
    bindAddr: text,
    // A visitor with a negative port binds nothing, and serves only as a fallback or for a plugin.
    bindPort: z.int().refine((port) => port <= 65_535, PORT_RANGE),
    transport: table(encoding),
  },
};

const OWN: Record<Section, Shapes> = {
  proxies: {
    tcp: { remotePort: portNumber },
    udp: { remotePort: portNumber },
    http: {
      ...domains,
      ...basicAuth,
      locations: texts,
      hostHeaderRewrite: text,
      requestHeaders: headers,
      responseHeaders: headers,
      routeByHTTPUser: text,
    },
    https: domains,
    tcpmux: { ...domains, ...basicAuth, routeByHTTPUser: text, multiplexer: oneOf("httpconnect") },
    stcp: secret,
    sudp: secret,
    xtcp: { ...secret, natTraversal },
  },
  visitors: {
    stcp: {},
    sudp: {},
    xtcp: {
      protocol: oneOf("quic", "kcp"),
      keepTunnelOpen: flag,
      maxRetriesAnHour: count,
      minRetryInterval: count,
      fallbackTo: text,
      fallbackTimeoutMs: count,
      natTraversal,
    },
  },
};

/** The shape of one type. For an unknown type, any type's keys pass, so that only the type is reported. */
function shapeFor(shapes: Shapes, type: string | undefined): Record<string, z.ZodType> {
  const own = type ? [shapes[type] ?? {}] : Object.values(shapes);
  return Object.fromEntries([
    ["type", oneOf(...Object.keys(shapes))],
    ...own.flatMap((shape) => Object.entries(shape)),
  ]);
}

const schemas = new Map<string, z.ZodObject>();

/** The keys that an entry may have, given its type and its plugin's. */
export function entrySchema(section: Section, fields: Fields): z.ZodObject {
  const type = Object.keys(OWN[section]).find((known) => known === fields.type);
  const plugin = Object.keys(PLUGINS[section]).find((known) => known === valueAt(fields, ["plugin", "type"]));
  const key = `${section} ${type} ${plugin}`;
  const schema =
    schemas.get(key) ??
    table({
      name: text,
      enabled: flag,
      ...SHARED[section],
      ...shapeFor(OWN[section], type),
      plugin: table(shapeFor(PLUGINS[section], plugin)),
    });
  schemas.set(key, schema);
  return schema;
}

/** The types that take a key which not all of them take. */
export function typesWithKey(section: Section, key: string): string[] {
  return Object.keys(OWN[section]).filter((type) => Object.hasOwn(OWN[section][type] ?? {}, key));
}

function respellValue(schema: z.core.$ZodType | undefined, value: unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => respellValue(childSchema(schema, 0), item));
  return isRecord(value) ? respell(schema, value) : value;
}

/** Go matches keys whatever their case, so frp reads `localIp` as `localIP`. */
export function respell(schema: z.core.$ZodType | undefined, fields: Fields): Fields {
  const shape = shapeOf(schema);
  if (!shape) return fields;
  const pairs = Object.entries(fields).map(([key, value]) => {
    const known = Object.hasOwn(shape, key)
      ? key
      : Object.keys(shape).find((name) => name.toLowerCase() === key.toLowerCase());
    return known ? [known, respellValue(shape[known], value)] : [key, value];
  });
  return Object.fromEntries(pairs);
}

export function respellEntry(section: Section, fields: Fields): Fields {
  return respell(entrySchema(section, {}), fields);
}
