import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { FILES, shownService } from "../../route-target.js";

const text = z.string().optional();
const handler = z.looseObject({
  Proxy: text,
  Path: text,
  Text: text,
  Redirect: text,
  TCPForward: text,
  TerminateTLS: text,
});
const listener = handler.extend({ HTTPS: z.boolean().optional(), HTTP: z.boolean().optional() });
const listeners = z.looseObject({
  TCP: z.record(z.string(), listener).optional(),
  Web: z.record(z.string(), z.looseObject({ Handlers: z.record(z.string(), handler).nullish() })).optional(),
  AllowFunnel: z.record(z.string(), z.boolean()).optional(),
});

export const serveConfig = listeners.extend({
  Foreground: z.record(z.string(), listeners).optional(),
  Services: z.record(z.string(), listeners).optional(),
});

export type ServeConfig = z.output<typeof serveConfig>;
export type Listeners = z.output<typeof listeners>;

export const PROTOCOLS = ["https", "http", "tcp", "tls-terminated-tcp"] as const;

export type Protocol = (typeof PROTOCOLS)[number];

export const mountState = z.object({ protocol: z.enum(PROTOCOLS), handler });

export type MountState = z.output<typeof mountState>;

export interface Place {
  host: string;
  port: number;
  /** Absent for a TCP forward, which takes the whole port. */
  path?: string;
}

export type Mount = Place & MountState;

export function hostPort({ host, port }: Place): string {
  return `${host}:${port}`;
}

export function protocolAt({ TCP }: Listeners, port: number): Protocol | undefined {
  const own = TCP?.[port];
  if (own?.TCPForward) return own.TerminateTLS ? "tls-terminated-tcp" : "tcp";
  return own?.HTTPS ? "https" : own?.HTTP ? "http" : undefined;
}

/** Every handler, the longest path first. `host` is the node's own name, which a TCP forward does not state. */
export function mountsOf(config: Listeners, host: string): Mount[] {
  const forwards = Object.entries(config.TCP ?? {}).flatMap(([port, own]): Mount[] => {
    const protocol = protocolAt(config, Number(port));
    return protocol && own.TCPForward ? [{ host, port: Number(port), protocol, handler: own }] : [];
  });
  const web = Object.entries(config.Web ?? {}).flatMap(([key, { Handlers }]) => {
    const [, name = "", digits] = /^(.*):(\d+)$/.exec(key) ?? [];
    const protocol: Protocol = protocolAt(config, Number(digits)) === "http" ? "http" : "https";
    return Object.entries(Handlers ?? {}).map(([path, own]) => ({
      host: name,
      port: Number(digits),
      path,
      protocol,
      handler: own,
    }));
  });
  const depth = ({ path = "" }: Mount): number => path.length;
  return [...web, ...forwards].toSorted((a, b) => a.port - b.port || depth(b) - depth(a));
}

export function mountAt(config: Listeners, { host, port, path }: Place): MountState | null {
  const found = mountsOf(config, host).find((own) => own.host === host && own.port === port && own.path === path);
  return found ? { protocol: found.protocol, handler: found.handler } : null;
}

/** A copy of a map with one key set or dropped. tailscaled leaves an empty map out. */
function withKey<T>(
  map: Record<string, T> | null | undefined,
  key: string | number,
  value: T | undefined,
): Record<string, T> | undefined {
  const others = Object.entries(map ?? {}).filter(([name]) => name !== String(key));
  const entries = value === undefined ? others : [...others, [String(key), value] as const];
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

export function checkProtocol(config: ServeConfig, port: number, protocol: Protocol): void {
  if (Object.values(config.Foreground ?? {}).some((session) => protocolAt(session, port))) {
    const message = `Port ${port} is held by a "tailscale serve" or "tailscale funnel" that runs in a terminal.`;
    throw new Failure("conflict", message, "End that command, or choose another port.");
  }
  const present = protocolAt(config, port) ?? protocol;
  if (present === protocol) return;
  const hint = "Choose another port, or remove the routes of this one first.";
  throw new Failure("conflict", `Port ${port} serves ${present}, and cannot serve ${protocol} too.`, hint);
}

export function withMount(config: ServeConfig, place: Place, state: MountState | null): ServeConfig {
  const { port, path } = place;
  if (state) checkProtocol(config, port, state.protocol);
  if (path === undefined) return { ...config, TCP: withKey(config.TCP, port, state?.handler) };
  const site = config.Web?.[hostPort(place)];
  const Handlers = withKey(site?.Handlers, path, state?.handler);
  const Web = withKey(config.Web, hostPort(place), Handlers && { ...site, Handlers });
  const used = Object.keys(Web ?? {}).some((key) => key.endsWith(`:${port}`));
  const fresh = state?.protocol === "http" ? { HTTP: true } : { HTTPS: true };
  return { ...config, Web, TCP: withKey(config.TCP, port, used ? (config.TCP?.[port] ?? fresh) : undefined) };
}

export function hasFunnel(config: Listeners, place: Place): boolean {
  return config.AllowFunnel?.[hostPort(place)] === true;
}

export function withFunnel(config: ServeConfig, place: Place, on: boolean): ServeConfig {
  return { ...config, AllowFunnel: withKey(config.AllowFunnel, hostPort(place), on || undefined) };
}

export function serviceOf({ Proxy, Path, Text, Redirect, TCPForward }: MountState["handler"]): string {
  if (TCPForward) return TCPForward.startsWith("unix:") ? TCPForward : `tcp://${TCPForward}`;
  if (Proxy && /^\d+$/.test(Proxy)) return `http://127.0.0.1:${Proxy}`;
  if (Proxy) return shownService(/^unix:|:\/\//.test(Proxy) ? Proxy : `http://${Proxy}`);
  return Path ? FILES + Path : Redirect ? `redirect:${Redirect}` : `text:${(Text ?? "").slice(0, 200)}`;
}

export function entryOf({ host, port, path }: Place, protocol: Protocol): string {
  if (path === undefined) return `tcp://${host}:${port}`;
  return `${protocol}://${host}${port === (protocol === "http" ? 80 : 443) ? "" : `:${port}`}${path === "/" ? "" : path}`;
}
