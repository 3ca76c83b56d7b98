import type { Command } from "commander";
import { recordAction } from "../../changes/apply/owner-action.js";
import { type Method, rollOut } from "../../systems/frp/runtime/rollout.js";
import { frpSettings } from "../../systems/frp/settings.js";
import { contextOf } from "../options.js";
import { print } from "../output.js";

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
        const context = await contextOf(command);
        const { program, config } = frpSettings(context.instance);
        const summary = `Make ${program} run ${config} as it is`;
        const howToRevert = `edit the file again, and run "netwright frp ${method}".`;
        await recordAction(context, { tool: `frp ${method}`, summary, howToRevert }, async () => {
          const stages: Record<string, string> = {};
          await rollOut(context.instance, method, ({ name, detail }) => {
            stages[name] = detail;
            print(`[${Object.keys(stages).length}/3] ${name}: ${detail}`);
          });
          return stages;
        });
      });
  }
}
