import { stat } from "node:fs/promises";
import type { Command } from "commander";
import { unlessMissing, requireText } from "../../instance/files.js";
import { readFrpdeck } from "../../systems/frp/entries/frpdeck.js";
import { runtimeOf } from "../options.js";
import { runAsPerson, writeAsPerson, type WriteFlags } from "../person.js";

async function textIn(source: string): Promise<string> {
  if ((await unlessMissing(stat(source)))?.isDirectory()) return readFrpdeck(source);
  return requireText(source, "not_found");
}

export function registerImport(frp: Command): void {
  frp
    .command("import <source>")
    .description("add the proxies of a frpdeck instance directory, or of a file")
    .option("--replace", "overwrite entries of the same name")
    .option("--dry-run", "only show what it would do")
    .option("-y, --yes", "do not ask")
    .option("--json", "print JSON")
    .action(async (source: string, flags: WriteFlags & { replace?: boolean }, command: Command) => {
      const args = { text: await textIn(source), replace: flags.replace };
      const runtime = runtimeOf(command);
      await writeAsPerson(flags, (controls) => runAsPerson(runtime, "frp_proxy_import", { ...args, ...controls }));
    });
}
