import { type Command, Option } from "commander";
import { z } from "zod";
import { logLine } from "../../secrets/scrub.js";
import { SYSTEMS } from "../../tools/domains.js";
import { runtimeOf } from "../options.js";
import { runAsPerson } from "../person.js";

const exported = z.object({ text: z.string(), leftOut: z.array(z.string()) });

/** A system goes by its name, and by its key in the file. */
const NAMES = new Map(
  SYSTEMS.filter(({ sections }) => sections).flatMap(({ name, section }) => [name, section].map((key) => [key, name])),
);

export function register(program: Command): void {
  program
    .command("export")
    .description("print the network as one YAML file")
    .addOption(new Option("--system <name>", "only this system").choices([...NAMES.keys()]))
    .option("--json", "print JSON")
    .action(async ({ system, json }: { system?: string; json?: boolean }, command: Command) => {
      const args = { system: system && NAMES.get(system) };
      const result = exported.parse(await runAsPerson(runtimeOf(command), "config_export", args));
      // It holds no secret, and must arrive byte for byte.
      process.stdout.write(json ? `${JSON.stringify(result)}\n` : result.text);
      for (const line of json ? [] : result.leftOut) logLine(line);
    });
}
