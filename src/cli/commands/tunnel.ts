import { type Command, InvalidArgumentError, Option } from "commander";
import { Failure } from "../../errors.js";
import { parseDuration } from "../../formats/duration.js";
import { SERVICE_MANAGERS, serviceManagerOf } from "../../host/service-definition.js";
import { scrubText } from "../../secrets/scrub.js";
import type { Launch, LaunchFlags } from "../../systems/tunnel/connector/launch.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";
import { onShutdown } from "../shutdown.js";
import type { ServiceFlags } from "../tunnel/service-file.js";

interface RunFlags extends LaunchFlags {
  quick?: string;
  unhealthyAfter: number;
}

function parseWait(text: string): number {
  const ms = parseDuration(text);
  if (!ms) throw new InvalidArgumentError('A duration has a unit, as in "90s" or "2m".');
  return ms;
}

async function run(name: string | undefined, flags: RunFlags, command: Command): Promise<void> {
  const { quick } = flags;
  if ((name === undefined) === (quick === undefined)) {
    throw new Failure("invalid_input", "Give either a tunnel's name or --quick.");
  }
  const { ANNOUNCEMENT, namedLaunch } = await import("../../systems/tunnel/connector/launch.js");
  const { quickLaunch } = await import("../tunnel/quick.js");
  const { supervise } = await import("../../systems/tunnel/connector/supervisor.js");
  const runtime = runtimeOf(command);
  const stop = new AbortController();
  const supervision = supervise({
    async launch(): Promise<Launch> {
      // Not `runtime.context`, which waits for the write lock: the write that restarted us may be holding it.
      if (name !== undefined) return namedLaunch(await runtime.instance(), name, flags);
      return quickLaunch(await runtime.context(runtime.actor("cli")), quick ?? "", flags);
    },
    onLine(line) {
      process.stderr.write(`${scrubText(line)}\n`);
      const url = quick === undefined ? undefined : ANNOUNCEMENT.exec(line)?.[1];
      if (url) print(url);
    },
    unhealthyMs: flags.unhealthyAfter,
    signal: stop.signal,
  });
  onShutdown(() => {
    stop.abort();
    return supervision;
  });
  // A closed terminal must not leave the tunnel open.
  process.once("SIGHUP", () => stop.abort());
  await supervision;
}

export function register(program: Command): void {
  const tunnel = program.command("tunnel").description("run the connector of a Cloudflare tunnel");

  tunnel
    .command("run [name]")
    .description("run cloudflared, and start it again when it ends or loses its connections")
    .option("--quick <target>", "instead of a name: publish a port or URL at a random address, and print that")
    .option("--binary <program>", "the cloudflared to run")
    .option("--metrics <address>", "where it answers health checks, such as 127.0.0.1:20241")
    .addOption(
      new Option("--unhealthy-after <duration>", "restart it after this long without a connection")
        .argParser(parseWait)
        .default(120_000, "2m"),
    )
    .action(run);

  tunnel
    .command("service <name>")
    .description("write a service definition that runs the tunnel at boot")
    .addOption(
      new Option("--manager <name>", "the service manager").choices(SERVICE_MANAGERS).default(serviceManagerOf()),
    )
    .option("--user <name>", "make it a system service that runs as this user")
    .option("--output <dir>", "where to write it (default: the instance)")
    .option("--print", "print it instead")
    .option("--json", "print JSON")
    .action(async (name: string, flags: ServiceFlags, command: Command) => {
      const { writeServiceFile } = await import("../tunnel/service-file.js");
      await writeServiceFile(await runtimeOf(command).instance(), name, flags);
    });
}
