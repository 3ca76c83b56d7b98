import type { Definition } from "../config/file.js";
import { textAt } from "../entries/facts.js";
import type { RunningProxy } from "./api.js";

/** A proxy with a health check stays "new" until its first check passes. */
export function failsHealthCheck({ status }: RunningProxy, { fields }: Definition): boolean {
  return status === "check failed" || (status === "new" && textAt(fields, "healthCheck", "type") !== undefined);
}

/** The address that frps gave a proxy, while it runs. */
export function servedAt(proxy: RunningProxy | undefined): string | undefined {
  return proxy?.status === "running" ? proxy.remote_addr : undefined;
}

const onServer = (key: string): string => `Set ${key} in frps's file, and restart frps.`;

const HINTS: [RegExp, string][] = [
  [/vhost http port/, onServer("vhostHTTPPort")],
  [/vhost https port/, onServer("vhostHTTPSPort")],
  [/tcpmux.*not enabled/, onServer("tcpmuxHTTPConnectPort")],
  [/subdomain is not supported/, onServer("subDomainHost")],
  [/should not belong to subdomain host/, 'Write that name as "subdomain".'],
  [/port not allowed/, `Choose a "remotePort" within frps's allowPorts.`],
  [/port (?:already used|unavailable)/, 'That port is taken on the server; choose another "remotePort".'],
  [/router config conflict/, "Another proxy on frps has that host name and location."],
  [/already exists|is repeated|already in use/, 'Another client has a proxy of that name; rename it, or set "user".'],
];

/** What to do about the error with which frps turned a proxy down. */
export function refusalHint(error: string): string | undefined {
  return HINTS.find(([pattern]) => pattern.test(error))?.[1];
}
