import { type Command, Option } from "commander";
import { z } from "zod";
import { logLine } from "../../secrets/scrub.js";
import { runtimeOf } from "../options.js";
import { runAsPerson } from "../person.js";

const exported = z.object({ text: z.string(), leftOut: z.array(z.string()) });

/** The file's own keys name the systems too. */
const SYSTEMS: Record<string, string> = { gateway: "proxy", tunnels: "tunnel" };

export function register(program: Command): void {
  program
    .command("export")
    .description("print the network as one YAML file")
    .addOption(
      new Option("--system <name>", "only this system").choices(
        "proxy gateway frp tunnel tunnels tailscale ziti".split(" "),
      ),
    )
    .option("--json", "print JSON")
    .action(async ({ system, json }: { system?: string; json?: boolean }, command: Command) => {
      const args = { system: system && (SYSTEMS[system] ?? system) };
      const result = exported.parse(await runAsPerson(runtimeOf(command), "config_export", args));
      // It holds no secret, and must arrive byte for byte.
      process.stdout.write(json ? `${JSON.stringify(result)}\n` : result.text);
      for (const line of json ? [] : result.leftOut) logLine(line);
    });
}
