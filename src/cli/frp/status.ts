import type { Command } from "commander";
import { frpStatus, type StatusRow } from "../../systems/frp/runtime/status.js";
import { runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";

function cells({
  name,
  type = "",
  status,
  remoteAddr = "",
  error,
  drift,
  connections,
  bytesInToday,
  bytesOutToday,
}: StatusRow): string[] {
  const traffic =
    connections === undefined ? undefined : `${connections} open; today ${bytesInToday} B in, ${bytesOutToday} B out`;
  return [name, type, status, remoteAddr, error ?? drift ?? traffic ?? ""];
}

export function registerStatus(frp: Command): void {
  frp
    .command("status")
    .description("show what is configured and what runs")
    .option("--json", "print JSON")
    .action(async (flags: { json?: boolean }, command: Command) => {
      const { rows, ...status } = await frpStatus(await runtimeOf(command).instance());
      if (flags.json) return printJson({ ...status, items: rows, total: rows.length });
      const { role, running, loggedIn, config, server, warnings } = status;
      print(
        `${role === "client" ? "frpc" : "frps"}: ${running === null ? "state unknown" : !running ? "not running" : loggedIn === false ? "running, not logged in" : "running"} (${config})`,
      );
      if (server)
        print(`frps ${server.version}: ${server.clientCounts ?? 0} clients, ${server.curConns ?? 0} connections`);
      if (rows.length > 0) printTable([["NAME", "TYPE", "STATUS", "REMOTE", "NOTE"], ...rows.map(cells)]);
      for (const warning of warnings) print(`Warning: ${warning}`);
    });
}
