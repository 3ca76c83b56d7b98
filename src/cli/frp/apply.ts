import type { Command } from "commander";
import { type Method, rollOut } from "../../systems/frp/runtime/rollout.js";
import { frpSettings } from "../../systems/frp/settings.js";
import { runtimeOf } from "../options.js";
import { print } from "../output.js";
import { recorded } from "./recorded.js";

const METHODS: [Method, string][] = [
  ["apply", "make edits by hand take effect: validate, reload or else restart, and wait for every proxy"],
  ["reload", "like apply, but never restart"],
  ["restart", "like apply, but always restart, with the command in frp.restart"],
];

export function registerApply(frp: Command): void {
  for (const [method, description] of METHODS) {
    frp
      .command(method)
      .description(description)
      .action(async (_flags: object, command: Command) => {
        const instance = await runtimeOf(command).instance();
        const { program, config } = frpSettings(instance);
        const summary = `Make ${program} run ${config} as it is`;
        const howToRevert = `edit the file again, and run "netwright frp ${method}".`;
        await recorded(command, { tool: `frp ${method}`, summary, howToRevert }, async () => {
          const stages: Record<string, string> = {};
          await rollOut(instance, method, ({ name, detail }) => {
            stages[name] = detail;
            print(`[${Object.keys(stages).length}/3] ${name}: ${detail}`);
          });
          return stages;
        });
      });
  }
}
