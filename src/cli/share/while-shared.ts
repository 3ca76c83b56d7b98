import { renderUnicodeCompact } from "uqr";
import { z } from "zod";
import { messageOf } from "../../errors.js";
import { randomHex } from "../../formats/digest.js";
import { ensureKeeper } from "../../host/keeper-control.js";
import type { Instance } from "../../instance/instance.js";
import { readMadeSecret } from "../../secrets/made.js";
import { logLine } from "../../secrets/scrub.js";
import type { Runtime } from "../../server/runtime.js";
import { asOnlyRun, endRun, recordRun } from "../../systems/proxy/runs.js";
import { print, printSecret } from "../output.js";
import { printOutcome, runAsPerson, writeAsPerson } from "../person.js";
import { shareArguments, type ShareFlags } from "./flags.js";

const madeShare = z.object({
  changeId: z.string(),
  summary: z.string(),
  url: z.string(),
  expiresAt: z.string(),
  guests: z.array(z.object({ name: z.string(), linkReference: z.string() })),
});

export type MadeShare = z.output<typeof madeShare>;

/** More codes than these would scroll the first out of view. */
const MOST_CODES = 5;

/** The blocks are the light modules, so a terminal is told to draw them white on black whatever its theme. */
function qrCode(text: string): string {
  const lines = renderUnicodeCompact(text, { border: 2 }).split("\n");
  return lines.map((line) => (process.stdout.isTTY ? `\u001b[97;40m${line}\u001b[0m` : line)).join("\n");
}

async function printLinks(instance: Instance, { url, guests }: MadeShare): Promise<void> {
  if (guests.length === 0) printSecret(`\n${qrCode(url)}\n${url}`);
  for (const { name, linkReference } of guests) {
    const link = await readMadeSecret(instance, linkReference);
    if (guests.length <= MOST_CODES) printSecret(`\n${qrCode(link)}`);
    printSecret(guests.length > 1 ? `${name}: ${link}` : link);
  }
  print();
}

/** Typing the command confirms the one risk that every share has. Any other is shown and asked about. */
async function makeShare(runtime: Runtime, port: number, flags: ShareFlags): Promise<MadeShare> {
  const args = await shareArguments(await runtime.instance(), port, flags);
  let result: object = {};
  const write = async (controls: object): Promise<object> =>
    (result = await runAsPerson(runtime, "share", { ...args, ...controls }));
  const { risks = [] } = z.object({ risks: z.array(z.string()).optional() }).parse(await write({ dryRun: true }));
  if (flags.yes || (risks.length <= 1 && !flags.public)) {
    print(`${madeShare.parse(await write({ confirm: true })).summary}.`);
    printOutcome(result);
  } else await writeAsPerson({}, write);
  return madeShare.parse(result);
}

/** Shares a port and prints its links, for as long as `work` takes. If this process is killed, the keeper ends the share. */
export async function whileShared(
  runtime: Runtime,
  port: number,
  flags: ShareFlags,
  work: (share: MadeShare) => Promise<number>,
): Promise<number> {
  const instance = await runtime.instance();
  const host = `share ${randomHex(8)}`;
  const share = await makeShare(runtime, port, flags);
  const status = await asOnlyRun(instance, host, async () => {
    try {
      await recordRun(instance, { host, port, shareId: share.changeId });
      await ensureKeeper(instance);
      await printLinks(instance, share);
      return await work(share);
    } finally {
      await endRun(await runtime.context(runtime.actor("cli")), host).catch((error: unknown) => {
        logLine(`The share ${share.changeId} is still open: ${messageOf(error)}`);
        process.exitCode = 1;
      });
    }
  });
  return status || Number(process.exitCode ?? 0);
}
