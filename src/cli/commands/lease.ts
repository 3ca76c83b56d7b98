import type { Command } from "commander";
import { openLeases } from "../../changes/leases/listing.js";
import { runtimeOf } from "../options.js";
import { hasTerminal, print, printJson, printTable } from "../output.js";
import { runAsPerson, writeAsPerson, type WriteFlags } from "../person.js";

async function list({ json }: { json?: boolean }, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  await runtime.caughtUp();
  const { instance } = await runtime.upkeepContext();
  const items = (await openLeases(instance)).map(({ parts: _parts, ...row }) => row);
  if (json) return printJson({ items, total: items.length });
  if (items.length === 0) return print("No change has a lease.");
  printTable([
    ["ID", "ENDS", "SUMMARY"],
    ...items.map(({ changeId, expiresAt, overdue, summary }) => [
      changeId,
      `${expiresAt}${overdue ? " OVERDUE" : ""}`,
      summary,
    ]),
  ]);
  for (const { reason } of items) if (reason) print(`\n${reason}`);
}

function update(args: object, flags: WriteFlags, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  // Naming the change is confirmation enough where no one can be asked.
  return writeAsPerson({ ...flags, yes: flags.yes ?? !hasTerminal() }, (controls) =>
    runAsPerson(runtime, "lease_update", { ...args, ...controls }),
  );
}

export function register(program: Command): void {
  const lease = program.command("lease").description("list, extend, keep or end the changes that will undo themselves");
  const write = (name: string, description: string): Command =>
    lease
      .command(name)
      .description(description)
      .option("--dry-run", "only show what it would do")
      .option("-y, --yes", "do not ask before prolonging a risky change")
      .option("--json", "print JSON");

  lease
    .command("list", { isDefault: true })
    .description("list them, soonest first")
    .option("--json", "print JSON")
    .action(list);
  write("extend <id> <ttl>", "set a new end: a duration from now, such as 2h, or a date and time").action(
    (changeId: string, ttl: string, flags: WriteFlags, command: Command) => update({ changeId, ttl }, flags, command),
  );
  write("end <id>", "undo the change now").action((changeId: string, flags: WriteFlags, command: Command) =>
    update({ changeId, end: true }, flags, command),
  );
  write("keep <id>", "make the change permanent").action((changeId: string, flags: WriteFlags, command: Command) =>
    update({ changeId, keep: true }, flags, command),
  );
}
