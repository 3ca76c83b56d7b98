import type { Command } from "commander";
import { CODE_MINUTES, newPairingCode } from "../../console/pairing.js";
import { Failure } from "../../errors.js";
import { liveListeners } from "../../instance/serve-settings.js";
import { runtimeOf } from "../options.js";
import { print, printSecret } from "../output.js";

export function register(program: Command): void {
  program
    .command("console")
    .description("print a one-time link that signs a browser in to the web console")
    .option("--json", "print JSON")
    .action(async (flags: { json?: boolean }, command: Command) => {
      const instance = await runtimeOf(command).instance();
      const servers = await liveListeners(instance);
      if (servers.length === 0) {
        throw new Failure(
          "unavailable",
          `No server is running on the instance ${instance.dir}, so there is no console to open.`,
          'Start "netwright serve" or "netwright up", then run this again.',
        );
      }
      const { code, expiresAt } = await newPairingCode(instance);
      // A browser does not send the fragment, so the code stays out of the logs of any proxy on the way.
      const links = servers.map(({ url }) => `${url}/#pair=${code}`);
      if (flags.json) return printSecret(JSON.stringify({ code, links, expiresAt }));
      for (const link of links) printSecret(`Open  ${link}`);
      printSecret(`Code  ${code}`);
      print(`\nIt works once, within ${CODE_MINUTES} minutes. Whoever uses it can approve and undo changes,`);
      print("so do not give it to an agent.");
    });
}
