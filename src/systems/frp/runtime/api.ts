import { X509Certificate } from "node:crypto";
import { resolve } from "node:path";
import type { ConnectionOptions } from "node:tls";
import { z } from "zod";
import { Failure } from "../../../errors.js";
import { type Endpoint, joinHostPort, reachable } from "../../../formats/address.js";
import { isRecord, valueAt, jsonIn } from "../../../formats/data.js";
import { apiPath } from "../../../http/api-path.js";
import { HttpClient, type HttpResponse } from "../../../http/client.js";
import { requireText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import { resolveSecret } from "../../../secrets/reference.js";
import { registerSecret } from "../../../secrets/scrub.js";
import type { Config } from "../config/config.js";
import { nounOf, numberAt, textAt } from "../entries/facts.js";
import { type Fields, PROXY_TYPES, type Section } from "../entries/keys.js";
import type { ApiSettings } from "../settings.js";

const runningProxy = z.object({
  name: z.string(),
  // A legacy INI file may leave it out.
  type: z.string().transform((type) => type || "tcp"),
  status: z.string(),
  err: z.string().default(""),
  local_addr: z.string().default(""),
  plugin: z.string().default(""),
  remote_addr: z.string().default(""),
  source: z.string().optional(),
});
const serverInfo = z.object({
  version: z.string(),
  bindPort: z.int().optional(),
  vhostHTTPPort: z.int().optional(),
  vhostHTTPSPort: z.int().optional(),
  subdomainHost: z.string().optional(),
  allowPortsStr: z.string().optional(),
  clientCounts: z.number().optional(),
  curConns: z.number().optional(),
  totalTrafficIn: z.number().optional(),
  totalTrafficOut: z.number().optional(),
});
const servedProxy = z.object({
  name: z.string(),
  status: z.string(),
  conf: z
    .object({
      remotePort: z.int().optional(),
      customDomains: z.array(z.string()).nullish(),
      subdomain: z.string().optional(),
    })
    .nullish(),
  curConns: z.number().default(0),
  todayTrafficIn: z.number().default(0),
  todayTrafficOut: z.number().default(0),
});

export type RunningProxy = z.output<typeof runningProxy>;
export type ServerInfo = z.output<typeof serverInfo>;
export type ServedProxy = z.output<typeof servedProxy> & { type: string };

const TIMEOUT_MS = 10_000;
// A client holds a pool of connections, so there is one for each address and credential.
const clients = perInstance(() => new Map<string, HttpClient>());

/** Newer releases answer `{Code, Msg}`; older ones, plain text. */
function explain({ text }: HttpResponse): string | undefined {
  return z.object({ Msg: z.string() }).safeParse(jsonIn(text)).data?.Msg;
}

function clientFor(
  instance: Instance,
  name: string,
  { url, user = "", password = "" }: ApiSettings,
  tls?: ConnectionOptions,
): HttpClient {
  const key = JSON.stringify([name, url, user, password, tls?.ca]);
  const basic = Buffer.from(`${user}:${password}`).toString("base64");
  registerSecret(basic);
  const headers = user || password ? { authorization: `Basic ${basic}` } : undefined;
  const client =
    clients(instance).get(key) ?? new HttpClient({ name, baseUrl: url, headers, tls, explain, timeoutMs: TIMEOUT_MS });
  clients(instance).set(key, client);
  return client;
}

async function fromSettings(instance: Instance, name: string, settings: ApiSettings): Promise<HttpClient> {
  const password = settings.password && (await resolveSecret(instance, settings.password));
  const tls = settings.ca
    ? { ca: await requireText(instance.path(settings.ca)), allowPartialTrustChain: true }
    : undefined;
  return clientFor(instance, name, { ...settings, password }, tls);
}

/** Where the file's own `webServer` is reached from this machine. */
export function webServerEndpoint({ main }: Config): Endpoint | undefined {
  const port = numberAt(main.top.fields, "webServer", "port");
  const addr = textAt(main.top.fields, "webServer", "addr") ?? "127.0.0.1";
  if (!port || addr.includes("{{")) return undefined;
  return reachable({ host: addr, port });
}

/** The certificate in the file is the one that is served, whoever signed it and whatever names it has. */
async function trustOnly(path: string): Promise<ConnectionOptions> {
  const ca = await requireText(path);
  let own: X509Certificate;
  try {
    own = new X509Certificate(ca);
  } catch {
    throw new Failure("not_configured", `${path}, which webServer.tls.certFile names, holds no certificate.`);
  }
  return {
    ca,
    allowPartialTrustChain: true,
    // By name, since frp serves the earlier certificate from a renewal until its next start.
    checkServerIdentity(_host, { raw }) {
      const { subject, subjectAltName } = new X509Certificate(raw);
      const same = subject === own.subject && subjectAltName === own.subjectAltName;
      return same ? undefined : new Error(`its certificate is not the one in ${path}`);
    },
  };
}

async function fromFile(instance: Instance, name: string, config: Config): Promise<HttpClient | undefined> {
  const endpoint = webServerEndpoint(config);
  if (!endpoint) return undefined;
  const setting = (...path: string[]): string | undefined => textAt(config.main.top.fields, "webServer", ...path);
  const certFile = setting("tls", "certFile");
  const tls = certFile ? await trustOnly(resolve(config.settings.workDir, certFile)) : undefined;
  const url = `${tls ? "https" : "http"}://${joinHostPort(endpoint.host, endpoint.port)}`;
  return clientFor(instance, name, { url, user: setting("user"), password: setting("password") }, tls);
}

export const ADMIN_OFF = `frpc's admin API is off, or its port is not known here. "netwright frp init" turns it on.`;

export async function adminApi(instance: Instance, config: Config): Promise<HttpClient | undefined> {
  const { admin, role } = config.settings;
  if (role === "server") return undefined;
  return admin ? fromSettings(instance, "frpc", admin) : fromFile(instance, "frpc", config);
}

export async function dashboardApi(instance: Instance, config: Config): Promise<HttpClient | undefined> {
  const { dashboard, role } = config.settings;
  if (dashboard) return fromSettings(instance, "the frps dashboard", dashboard);
  return role === "server" ? fromFile(instance, "the frps dashboard", config) : undefined;
}

/** Without strictConfig, frpc would pass over a key that it does not know, and report success. */
export async function reload(admin: HttpClient): Promise<void> {
  await admin.request({ path: "/api/reload", query: { strictConfig: true } });
}

/** Empty until frpc has logged in to frps, and again when it loses the connection. */
export async function runningProxies(admin: HttpClient): Promise<RunningProxy[]> {
  const byType = await admin.json(z.record(z.string(), z.array(runningProxy).nullable()), { path: "/api/status" });
  return Object.values(byType).flatMap((proxies) => proxies ?? []);
}

/** frpc wraps an entry's keys in a table named after its type. */
function unwrapped(reply: unknown): Fields | undefined {
  const [type, fields] = Object.entries(isRecord(reply) ? reply : {}).find(([, value]) => isRecord(value)) ?? [];
  return isRecord(fields) ? { ...fields, type } : undefined;
}

/** The keys that frpc has loaded for an entry. Null when it has no such entry, and undefined before 0.68. */
export async function loadedFields(
  admin: HttpClient,
  section: Section,
  name: string,
): Promise<Fields | null | undefined> {
  // frpc's router cannot match these names.
  if (/^\.{0,2}$|\//.test(name)) return undefined;
  const reply = await admin.request({ path: apiPath`/api/${nounOf(section)}/${name}/config`, accept: [404] });
  if (reply.status === 404) return explain(reply) === undefined ? undefined : null;
  return unwrapped(admin.parse(z.unknown(), reply));
}

/** Whether the file that frpc would load has the text that netwright sees. Undefined when that cannot be told. */
export async function readsSameFile(admin: HttpClient, { main }: Config): Promise<boolean | undefined> {
  const { status, text } = await admin.request({ path: "/api/config", accept: [400, 404] });
  if (status !== 200 || main.encoding.charset !== "utf-8") return undefined;
  // Old releases leave out the token's line, and the blanks around the others.
  const essence = (whole: string): string => whole.replace(/^[ \t]*token.*$/gm, "").replace(/\s+/g, "");
  return essence(text) === essence(main.text);
}

/** The entries that were made through frpc's own API or web page. */
export async function storedFields(admin: HttpClient, section: Section): Promise<Fields[]> {
  const reply = await admin.request({ path: `/api/store/${section}`, accept: [404] });
  const list = reply.status === 404 ? [] : valueAt(admin.parse(z.unknown(), reply), [section]);
  return (Array.isArray(list) ? list : []).map(unwrapped).filter((fields) => fields !== undefined);
}

export function fetchServerInfo(dashboard: HttpClient): Promise<ServerInfo> {
  return dashboard.json(serverInfo, { path: "/api/serverinfo" });
}

export async function servedProxies(dashboard: HttpClient): Promise<ServedProxy[]> {
  const reply = z.object({ proxies: z.array(servedProxy).nullable() });
  const lists = PROXY_TYPES.map(async (type) => {
    const { proxies } = await dashboard.json(reply, { path: apiPath`/api/proxy/${type}` });
    return (proxies ?? []).map((proxy) => ({ ...proxy, type }));
  });
  return (await Promise.all(lists)).flat();
}

/** frps, and older releases of frpc, put the client's `user` before each name. */
export function wireName({ main }: Config, name: string): string {
  const user = textAt(main.top.fields, "user");
  return user ? `${user}.${name}` : name;
}
