import type { Command } from "commander";
import { becomeOwnerOf } from "../../instance/become-owner.js";
import { runKeeper } from "../../keeper/keeper.js";
import { Runtime } from "../../server/runtime.js";
import { SYSTEMS } from "../../tools/domains.js";
import { runtimeOf } from "../options.js";
import { onShutdown, shutDown } from "../shutdown.js";

export function register(program: Command): void {
  program
    .command("keeper", { hidden: true })
    .description("end leases in the background; netwright starts it when it is needed")
    .action(async (_flags: object, command: Command) => {
      const { dir, env } = runtimeOf(command);
      becomeOwnerOf(dir);
      process.on("SIGHUP", () => undefined);
      onShutdown();
      await runKeeper({
        dir,
        env,
        systems: SYSTEMS,
        open(login) {
          const runtime = new Runtime(dir, login);
          return () => runtime.upkeepContext();
        },
      });
      shutDown();
    });
}
