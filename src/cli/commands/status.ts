import type { Command } from "commander";
import { pendingApprovals } from "../../changes/approval/approvals.js";
import { utcText } from "../../changes/approval/wording.js";
import { guardOf } from "../../changes/guard/guard.js";
import { openLeases } from "../../changes/leases/listing.js";
import { openPauses } from "../../changes/undo/pauses.js";
import { messageOf } from "../../errors.js";
import { askKeeper } from "../../host/keeper-control.js";
import { VERSION } from "../../instance/package.js";
import { liveListeners } from "../../instance/serve-settings.js";
import type { Runtime } from "../../server/runtime.js";
import { gatewayStatus } from "../../systems/proxy/gateway-control.js";
import { configuredSystems } from "../../systems/registry.js";
import { SYSTEMS } from "../../tools/domains.js";
import { runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";

/** More changes than these would not fit on one screen. */
const MOST_LISTED = 5;

interface Listed {
  changeId: string;
  summary: string;
}

interface Status {
  version: string;
  instance: string;
  /** Why netwright.yaml cannot be used. The rest then follows the last good settings. */
  settingsError?: string;
  guard: { approval: string; readOnly: boolean };
  systems: string[];
  gateway: { running: boolean; httpPort: number; httpsPort: number; services?: number; configError?: string };
  servers: string[];
  keeperPid?: number;
  pauses: Listed[];
  waiting: Listed[];
  leases: (Listed & { expiresAt: string; overdue?: boolean; endUnknown?: boolean })[];
}

const listed = ({ changeId, summary }: Listed): Listed => ({ changeId, summary });

/** It asks no remote system, so it answers at once. */
async function readStatus(runtime: Runtime): Promise<Status> {
  await runtime.caughtUp();
  const { instance, registry } = await runtime.upkeepContext();
  const settingsError = await runtime
    .instance()
    .then((current) => registry.checkSettings(current))
    .then(() => undefined, messageOf);
  const { approval, readOnly } = guardOf(instance);
  const { running, httpPort, httpsPort, services, configError } = await gatewayStatus(instance);
  return {
    version: VERSION,
    instance: instance.dir,
    settingsError,
    guard: { approval, readOnly },
    systems: configuredSystems(SYSTEMS, instance).map(({ name }) => name),
    gateway: { running, httpPort, httpsPort, services, configError },
    servers: (await liveListeners(instance)).map(({ url }) => url),
    keeperPid: (await askKeeper(instance))?.pid,
    pauses: (await openPauses(instance)).map(listed),
    waiting: (await pendingApprovals(instance)).map(({ change }) => listed(change)),
    leases: (await openLeases(instance)).map((lease) => ({
      ...listed(lease),
      expiresAt: lease.expiresAt,
      overdue: lease.overdue,
      endUnknown: lease.endUnknown,
    })),
  };
}

function changeRows(title: string, changes: readonly Listed[], command: string): string[][] {
  if (changes.length === 0) return [[title, "none"]];
  const rows = changes.slice(0, MOST_LISTED).map(({ changeId, summary }) => ["", `${changeId}  ${summary}`]);
  return [[title, `${changes.length}; see "netwright ${command}"`], ...rows];
}

function printStatus({ gateway, guard, keeperPid, ...status }: Status): void {
  const leases = status.leases.map(({ changeId, summary, expiresAt, overdue, endUnknown }) => ({
    changeId,
    summary: endUnknown
      ? `${summary} (OVERDUE)`
      : `${summary} (${overdue ? "OVERDUE since" : "until"} ${utcText(expiresAt)})`,
  }));
  const ports = `running on ports ${gateway.httpPort} and ${gateway.httpsPort}; services: ${gateway.services}`;
  printTable([
    ["Instance", `${status.instance} (netwright ${status.version})`],
    ["Guard", guard.readOnly ? "read-only" : `${guard.approval} approval`],
    ["Systems", status.systems.join(", ")],
    ["Gateway", gateway.running ? ports : "stopped"],
    ["HTTP server", status.servers.join(", ") || "stopped"],
    ["Keeper", keeperPid ? `running as process ${keeperPid}` : "stopped; it starts when there is work for it"],
    ...status.pauses.map(({ summary }) => ["Paused", `${summary}; "netwright resume" ends the pause`]),
    ...changeRows("Waiting", status.waiting, "approve"),
    ...changeRows("Leases", leases, "lease list"),
  ]);
  for (const error of [status.settingsError, gateway.configError]) if (error) print(`Error: ${error}`);
}

export function register(program: Command): void {
  program
    .command("status")
    .description("show what runs, what waits for your approval, and what will end by itself")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      (json ? printJson : printStatus)(await readStatus(runtimeOf(command)));
    });
}
