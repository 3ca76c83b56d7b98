import { resolve } from "node:path";
import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { RENEWAL } from "../../systems/ziti/enrollment/journal.js";
import { renew } from "../../systems/ziti/enrollment/renew.js";
import { zitiSettings } from "../../systems/ziti/settings.js";
import { zitiSystem } from "../../systems/ziti/system.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { journalled } from "./journalled.js";

async function ownIdentity(command: Command): Promise<string> {
  const instance = await runtimeOf(command).instance();
  const identity = zitiSystem.features(instance).length > 0 && zitiSettings(instance).identity;
  if (!identity) throw new Failure("invalid_input", "Name the identity file, or set ziti.identity in netwright.yaml.");
  return instance.path(identity);
}

export function registerRenew(ziti: Command): void {
  ziti
    .command("renew")
    .argument("[identity]", "the identity file (default: ziti.identity of the settings)")
    .description("extend an identity's certificate when it is near expiry")
    .option("--force", "extend it now")
    .option("--json", "print JSON")
    .action(async (file: string | undefined, flags: { force?: boolean; json?: boolean }, command: Command) => {
      const path = file === undefined ? await ownIdentity(command) : resolve(file);
      const renewal = await journalled(command, {
        ...RENEWAL,
        args: { file: path, force: flags.force },
        run: () => renew(path, flags),
        summaryOf: ({ renewed }) => (renewed ? `Renew the certificate of ${path}` : undefined),
      });
      if (flags.json) return printJson(renewal);
      const validity = `${renewal.file} is valid until ${renewal.expiresAt}`;
      print(
        renewal.renewed
          ? `Renewed: ${validity}. Restart what uses it; the old certificate no longer logs in.`
          : `Not due: ${validity}. --force renews it now.`,
      );
    });
}
