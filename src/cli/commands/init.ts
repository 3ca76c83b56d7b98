import type { Command } from "commander";
import { createInstance } from "../../instance/create.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";

export function register(program: Command): void {
  program
    .command("init")
    .description("create the instance; safe to repeat")
    .action(async (_flags: object, command: Command) => {
      const runtime = runtimeOf(command);
      const created = await createInstance(runtime.dir);
      await runtime.instance();
      print(created ? `Created the instance ${runtime.dir}` : `The instance ${runtime.dir} is there already.`);
      print('Next: "netwright client add claude-code" connects an agent, and "netwright up" starts the gateway.');
    });
}
