import { createServer } from "node:net";
import pLimit from "p-limit";
import { messageOf, toFailure } from "../../errors.js";
import { digestOf } from "../../formats/digest.js";
import { issueLeaf, type Leaf } from "../../systems/proxy/authority.js";
import { checkCaddyCanServe } from "../../systems/proxy/caddy-limits.js";
import { type HostRoute, RouteTable } from "../../systems/proxy/route-table.js";
import type { GatewaySettings } from "../../systems/proxy/settings.js";
import type { Engine, EngineOptions } from "../engine.js";
import { listenOnLoopback } from "../listener.js";
import { receiveAccessLog } from "./access-log.js";
import { editConfig } from "./admin.js";
import { portsOnlyOnIPv6 } from "./localhost.js";
import { serversFor } from "./server-config.js";
import { debugLogs, withoutOwnPart, withOwnPart } from "./shared-config.js";

/** A restart of Caddy, or a reload of its Caddyfile, drops what was added through the admin API. */
const RESTORE_MS = 3000;
const NAMES_A_CERTIFICATE = 100;

async function portFor(settings: GatewaySettings, setting: "httpPort" | "httpsPort"): Promise<number> {
  if (settings[setting] !== 0) return settings[setting];
  const probe = await listenOnLoopback(setting, 0, createServer);
  probe.close();
  return probe.port;
}

/** Keeps two servers of ours in a running Caddy, beside whatever else it serves. */
export async function start({ instance, settings, authority, routes, record }: EngineOptions): Promise<Engine> {
  const { caddyAdmin, trustForwarded } = settings;
  // Several instances may share one Caddy.
  const name = `netwright_${digestOf(instance.dir, 8)}`;
  const ports = { httpPort: await portFor(settings, "httpPort"), httpsPort: await portFor(settings, "httpsPort") };
  let served = { routes, table: new RouteTable(routes) };
  let leaves = new Map<string, Leaf>();
  let warnings: string[] = [];
  let onIPv6 = await portsOnlyOnIPv6(routes, new Set());
  let missedBackend = false;
  const accessLog = await receiveAccessLog((visit) => {
    missedBackend ||= visit.status === 502;
    record({ ...visit, service: served.table.serviceOf(visit.host) });
  });

  async function leavesFor(wanted: readonly HostRoute[]): Promise<Map<string, Leaf>> {
    const hosts = [...new Set(wanted.map(({ host }) => host))];
    const next = new Map<string, Leaf>();
    while (hosts.length > 0) {
      const names = hosts.splice(0, NAMES_A_CERTIFICATE);
      const known = leaves.get(names.join());
      next.set(names.join(), known && known.renewAt > Date.now() ? known : await issueLeaf(authority, names));
    }
    return next;
  }

  async function install(wanted: HostRoute[]): Promise<void> {
    for (const route of wanted) checkCaddyCanServe(route);
    if (missedBackend || wanted !== served.routes) onIPv6 = await portsOnlyOnIPv6(wanted, onIPv6);
    missedBackend = false;
    const issued = await leavesFor(wanted);
    const own = {
      ...serversFor(wanted, { name, ...ports, trustForwarded, onIPv6 }),
      certificates: [...issued.values()].map(({ cert, key }) => ({ certificate: cert, key })),
      log: accessLog.log,
    };
    const config = await editConfig(caddyAdmin, (current) => withOwnPart(current, name, own));
    served = { routes: wanted, table: new RouteTable(wanted) };
    leaves = issued;
    warnings = debugLogs(config).map((log) => `Caddy's log "${log}" is at DEBUG level, so it shows requests unmasked.`);
  }

  const queued = pLimit(1);
  let closed = false;
  async function restore(): Promise<string[]> {
    await queued(() => (closed ? Promise.resolve() : install(served.routes))).catch((error: unknown) => {
      warnings = [`The routes could not be restored in Caddy, so they may be down. ${messageOf(error)}`];
    });
    return warnings;
  }
  const restoreLater = (): void => {
    if (!closed) setTimeout(() => void restore().then(restoreLater), RESTORE_MS).unref();
  };

  await install(routes.filter(({ leaseEnded }) => !leaseEnded)).catch((error: unknown) => {
    accessLog.close();
    throw error;
  });
  restoreLater();

  return {
    ...ports,
    update: (_instance, wanted) => queued(() => install(wanted.filter(({ leaseEnded }) => !leaseEnded))),
    warnings: restore,
    async close() {
      closed = true;
      try {
        await queued(() => editConfig(caddyAdmin, (current) => withoutOwnPart(current, name)));
      } catch (error) {
        // A Caddy that is down serves nothing of ours.
        if (toFailure(error).code !== "unavailable") throw error;
      } finally {
        accessLog.close();
      }
    },
  };
}
