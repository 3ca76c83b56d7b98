import type { Command } from "commander";
import type { Gateway } from "../../gateway/gateway.js";
import { exitProcess } from "../../instance/exit.js";
import { locksReleased } from "../../instance/lock.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { encodeAnswer } from "../../systems/proxy/control-socket.js";
import { type ProxyStatus, proxyStatus } from "../../systems/proxy/status.js";
import { makeRoomForGateway } from "../init/gateway-ports.js";
import { runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";
import { runAsPerson } from "../person.js";
import { onShutdown } from "../shutdown.js";

interface Flags {
  json?: boolean;
  foreground?: boolean;
}

function printStatus(status: ProxyStatus): void {
  const { running, pid, engine, httpPort, httpsPort, metricsPort, services, caCertificate } = status;
  const rows = {
    Gateway: running ? `running (${engine} engine, process ${pid})` : 'stopped; start it with "netwright proxy start"',
    HTTP: running && `http://127.0.0.1:${httpPort}`,
    HTTPS: running && `https://127.0.0.1:${httpsPort}`,
    Metrics: running && metricsPort !== undefined && `http://127.0.0.1:${metricsPort}/metrics`,
    Services: services?.toString(),
    CA: caCertificate,
  };
  printTable(Object.entries(rows).flatMap(([name, value]) => (value ? [[name, value]] : [])));
  if (status.configError) print(`Error: ${status.configError}${running ? " The last good routes are kept." : ""}`);
  for (const warning of status.warnings ?? []) print(`Warning: ${warning}`);
}

async function showStatus(runtime: Runtime, { json }: Flags): Promise<void> {
  (json ? printJson : printStatus)(await proxyStatus(await runtime.instance()));
}

async function startHere(runtime: Runtime): Promise<Gateway> {
  const { Gateway } = await import("../../gateway/gateway.js");
  // The stop may come from a lease that this very process is undoing, which has yet to be recorded.
  const gateway = await Gateway.start(runtime.instance, () => void locksReleased().then(() => exitProcess(0)));
  // On a full disk a failed line would raise an error, whose line would fail in turn, for ever.
  for (const stream of [process.stdout, process.stderr]) stream.on("error", () => undefined);
  // A fault in the handling of one request, ours or Node's, must not end all the others.
  process.on("uncaughtException", (error) => logLine(`The gateway goes on after an error: ${error.stack ?? error}`));
  process.on("SIGHUP", () => void gateway.reloadOrReport());
  onShutdown(() => gateway.stop());
  runtime.keepUp();
  return gateway;
}

async function runInForeground(runtime: Runtime, flags: Flags): Promise<void> {
  const starting = startHere(runtime);
  // When another netwright process started this one, it waits to hear how that went.
  const answer = await encodeAnswer(starting.then((gateway) => gateway.report()));
  process.send?.(answer, () => undefined);
  await starting;
  await showStatus(runtime, flags);
}

export function register(program: Command): void {
  const proxy = program.command("proxy").description("start, stop or inspect the gateway");
  const subcommand = (name: string, description: string): Command =>
    proxy.command(name).description(description).option("--json", "print JSON");

  subcommand("start", "start the gateway, and return once it listens")
    .option("--foreground", "run it in this process, as under a service manager")
    .action(async (flags: Flags, command: Command) => {
      const runtime = runtimeOf(command);
      if (flags.foreground) return runInForeground(runtime, flags);
      await makeRoomForGateway(runtime, "proxy start");
      await runAsPerson(runtime, "proxy_start", {});
      return showStatus(runtime, flags);
    });

  subcommand("stop", "stop the gateway").action(async (flags: Flags, command: Command) => {
    const runtime = runtimeOf(command);
    await runAsPerson(runtime, "proxy_stop", {});
    await showStatus(runtime, flags);
  });

  subcommand("status", "show the gateway's state, ports and CA").action((flags: Flags, command: Command) =>
    showStatus(runtimeOf(command), flags),
  );
}
