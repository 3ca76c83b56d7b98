import type { Command } from "commander";
import { openLeases } from "../../changes/leases/listing.js";
import { rowsOfLeases } from "../../exposure/lease-rows.js";
import { inTime, listRoutes } from "../../exposure/sources.js";
import { durationText } from "../../formats/duration-text.js";
import { SYSTEMS } from "../../tools/domains.js";
import { runtimeOf } from "../options.js";
import { hasTerminal, print, printJson, printTable } from "../output.js";
import { runAsPerson, writeAsPerson, type WriteFlags } from "../person.js";

const MAP_PATIENCE_MS = 5000;

async function list({ json }: { json?: boolean }, command: Command): Promise<void> {
  const runtime = runtimeOf(command);
  await runtime.caughtUp();
  const context = { ...(await runtime.upkeepContext()), systems: SYSTEMS };
  const all = await openLeases(context.instance);
  // The leases are listed even when a system hangs, which is when they matter most.
  const listed =
    all.length > 0
      ? await inTime(context, (timed) => listRoutes({ ...context, ...timed }), MAP_PATIENCE_MS).catch(() => undefined)
      : undefined;
  const rowsOf = rowsOfLeases(listed?.waysIn ?? []);
  const items = all.map(({ parts, ...row }) => ({ ...row, open: rowsOf({ parts }) }));
  if (json) return printJson({ items, total: items.length });
  if (items.length === 0) return print("No change has a lease.");
  printTable([
    ["ID", "ENDS", "LEFT", "OPEN NOW", "SUMMARY"],
    ...items.map(({ changeId, expiresAt, overdue, open, summary }) => [
      changeId,
      `${expiresAt}${overdue ? " OVERDUE" : ""}`,
      durationText(Math.max(0, Date.parse(expiresAt) - Date.now())),
      open.map(({ entry, target }) => `${entry} -> ${target}`).join(", ") || "-",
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
