import type { Command } from "commander";
import { appendRecord } from "../../changes/journal/journal.js";
import { openLeases } from "../../changes/leases/listing.js";
import { updateLease } from "../../changes/leases/store.js";
import { newChangeId } from "../../changes/proposal.js";
import { Failure } from "../../errors.js";
import { adopt, originalOf } from "../../instance/identity.js";
import { Runtime } from "../../server/runtime.js";
import { runtimeOf } from "../options.js";
import { askYesNo, hasTerminal, print } from "../output.js";

export function register(program: Command): void {
  program
    .command("adopt")
    .description("let a copied instance make changes and end leases")
    .option("--drop-leases", "forget the leases that were copied, and leave their objects in place")
    .option("-y, --yes", "do not ask")
    .action(async ({ dropLeases, yes }: { dropLeases?: boolean; yes?: boolean }, command: Command) => {
      const runtime = runtimeOf(command);
      const { instance, actor } = await runtime.context(runtime.actor("cli"));
      const original = await originalOf(instance);
      if (original === undefined) return print(`${instance.dir} is not a copy, so there is nothing to adopt.`);
      print(`${instance.dir} is a copy of ${original}. Stop using that one for the files and accounts that both name.`);
      const leases = await openLeases(instance);
      for (const { summary, expiresAt } of leases)
        print(`  ${dropLeases ? "Will stay" : `Will be undone at ${expiresAt}`}: ${summary}`);
      if (!yes && hasTerminal() && !(await askYesNo("Adopt it?"))) throw new Failure("denied", "Nothing was changed.");
      for (const { changeId } of dropLeases ? leases : []) await updateLease(instance, changeId, () => undefined);
      await adopt(instance);
      const summary = `Adopt this copy of ${original}${dropLeases ? ", without its leases" : ""}`;
      await appendRecord(instance, { changeId: newChangeId(), status: "applied", tool: "adopt", summary, actor });
      await new Runtime(runtime.dir, runtime.env).caughtUp();
      print("Adopted.");
    });
}
