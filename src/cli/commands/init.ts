import { type Command, Option } from "commander";
import { createInstance } from "../../instance/create.js";
import type { DiscoverFlags } from "../init/discover.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";

export function register(program: Command): void {
  const discovering = (flags: string, description: string): Option =>
    new Option(flags, description).implies({ discover: true });
  program
    .command("init")
    .description("create the instance; safe to repeat")
    .option(
      "--discover",
      "find frp, cloudflared, i2pd, Tailscale, Ziti and Vault on this machine, and offer to adopt them",
    )
    .addOption(discovering("-y, --yes", "adopt what is found, and the starter guard, without asking"))
    .addOption(discovering("--no-guard", "offer no starter guard"))
    .addOption(discovering("--probe", "let netwright try the entries of its map with real requests"))
    .addOption(discovering("--json", "print what is found as JSON"))
    .action(async (flags: DiscoverFlags & { discover?: boolean }, command: Command) => {
      const runtime = runtimeOf(command);
      const created = await createInstance(runtime.dir);
      await runtime.instance();
      if (!flags.json)
        print(created ? `Created the instance ${runtime.dir}` : `The instance ${runtime.dir} is there already.`);
      if (flags.discover) await (await import("../init/discover.js")).discoverAndAdopt(runtime, flags);
      else print('"netwright init --discover" finds the frp, tunnels and overlay networks on this machine.');
      if (flags.json) return;
      print('\nNext: "netwright client add claude-code" connects an agent, and "netwright up" starts the gateway.');
    });
}
