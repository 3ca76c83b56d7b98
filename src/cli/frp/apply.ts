import type { Command } from "commander";
import { asOnlyWriter } from "../../changes/recovery.js";
import { type Method, rollOut } from "../../systems/frp/rollout.js";
import { runtimeOf } from "../options.js";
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
        const runtime = runtimeOf(command);
        const context = await runtime.context(runtime.actor("cli"));
        let done = 0;
        // A restart in the middle of an agent's change would make that change fail its check.
        await asOnlyWriter(context, () =>
          rollOut(context.instance, method, ({ name, detail }) => print(`[${++done}/3] ${name}: ${detail}`)),
        );
      });
  }
}
