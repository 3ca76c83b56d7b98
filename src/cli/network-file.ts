import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { Failure, toFailure } from "../errors.js";
import { decodeText } from "../formats/text.js";
import { readText } from "../instance/files.js";
import { runtimeOf } from "./options.js";
import { runAsPerson } from "./person.js";

export function withFileArguments(command: Command): Command {
  return command
    .argument("<file>", 'as "netwright export" prints it; "-" reads it from stdin')
    .option("--prune", "delete what the sections of the file lack")
    .option("--json", "print JSON");
}

/** Reads a network file once, and returns a function that plans or applies it. */
export async function openNetworkFile(
  command: Command,
  file: string,
  prune?: boolean,
): Promise<(controls: object) => Promise<object>> {
  const name = file === "-" ? "stdin" : file;
  const source = file === "-" ? decodeText(await buffer(process.stdin), name) : await readText(file);
  if (!source) throw new Failure("not_found", `${file} does not exist.`);
  const runtime = runtimeOf(command);
  return (controls) =>
    runAsPerson(runtime, "config_apply", { text: source.text, prune, ...controls }).catch((error: unknown) => {
      // The tool knows the file only as its argument "text".
      const { code, message, hint, details } = toFailure(error);
      throw new Failure(
        code,
        message.replace(/(?<=^|[.?] )text(?=:\d)/g, () => name),
        hint,
        details,
      );
    });
}
