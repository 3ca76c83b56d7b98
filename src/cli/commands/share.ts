import { setTimeout as sleep } from "node:timers/promises";
import type { Command } from "commander";
import type { Runtime } from "../../server/runtime.js";
import { listShares, type ShareRow } from "../../systems/proxy/shares/listing.js";
import { shareRecords } from "../../systems/proxy/shares/records.js";
import { makeRoomForGateway } from "../init/gateway-ports.js";
import { contextOf, parsePort, runtimeOf } from "../options.js";
import { print, printJson, printTable } from "../output.js";
import { ENDING_SIGNALS } from "../run/child.js";
import { type ShareFlags, withShareFlags } from "../share/flags.js";
import { whileShared } from "../share/while-shared.js";

const CHECK_MS = 500;

/** Until Ctrl-C, or until the share has ended by its lease or an undo. */
async function waitForEnd(runtime: Runtime, changeId: string, signal: AbortSignal): Promise<number> {
  const instance = await runtime.instance();
  print("Press Ctrl-C to end the share.");
  while (!signal.aborted && (await shareRecords.all(instance)).some((share) => share.changeId === changeId)) {
    await sleep(CHECK_MS, undefined, { signal }).catch(() => undefined);
  }
  return 0;
}

function printShare({ changeId, url, port, expiresAt, problem, visits, refused, guests }: ShareRow): void {
  print(`${changeId}  ${url ?? "(no address yet)"} to port ${port}${expiresAt ? `, until ${expiresAt}` : ""}`);
  if (problem) print(`Warning: ${problem}`);
  const rows = guests.map((guest) => [
    guest.name,
    String(guest.visits),
    guest.lastVisit ?? "",
    guest.linkReference ?? "",
  ]);
  if (rows.length > 0) printTable([["GUEST", "VISITS", "LAST VISIT", "LINK (netwright secret show)"], ...rows]);
  print(`${visits} requests were let in, and ${refused} refused.\n`);
}

export function register(program: Command): void {
  const share = program
    .command("share")
    .description("share a port until Ctrl-C, and print a link and QR code for each guest")
    .argument("<port>", "of a web server on this machine", parsePort);
  withShareFlags(share)
    .option("-y, --yes", "do not ask, even if the share is public or the port looks sensitive")
    .action(async (port: number, flags: ShareFlags, command: Command) => {
      const runtime = runtimeOf(command);
      await makeRoomForGateway(runtime, "share");
      // A signal must not cut a write short.
      const stop = new AbortController();
      for (const signal of ENDING_SIGNALS) process.on(signal, () => stop.abort());
      const status = await whileShared(runtime, port, flags, ({ changeId }) =>
        waitForEnd(runtime, changeId, stop.signal),
      );
      if (status === 0) print("The share has ended.");
      process.exitCode = status;
    });

  share
    .command("list")
    .description("show the open shares, and who came")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const items = await listShares(await contextOf(command));
      if (json) return printJson({ items, total: items.length });
      if (items.length === 0) print("Nothing is shared.");
      items.forEach(printShare);
    });
}
