import { buffer } from "node:stream/consumers";
import type { Command } from "commander";
import { Failure, toFailure } from "../../errors.js";
import { jsonIn } from "../../formats/data.js";
import { decodeText } from "../../formats/text.js";
import { callTool } from "../../server/call.js";
import { errorResult } from "../../server/result.js";
import { runtimeOf } from "../options.js";
import { EVERY_TOOLSET } from "../person.js";
import { showingProgress } from "../progress.js";

async function readArguments(given: string): Promise<unknown> {
  const text = given === "-" ? decodeText(await buffer(process.stdin), "stdin").text : given;
  const args = jsonIn(text);
  if (args !== undefined) return args;
  throw new Failure("invalid_input", "The arguments are not JSON.", `Quote them for the shell: '{"host":"api.test"}'.`);
}

export function register(program: Command): void {
  program
    .command("call")
    .description("run one tool, as an agent would, and print its JSON result")
    .argument("<tool>", 'a name from "netwright tools"')
    .argument("[json]", 'the arguments; "-" reads them from stdin', "{}")
    .option("--json", "has no effect: the output is always JSON")
    .action(async (tool: string, json: string, _flags: object, command: Command) => {
      const runtime = runtimeOf(command);
      const caller = { actor: runtime.actor("cli"), access: EVERY_TOOLSET };
      const { text, failure } = await readArguments(json).then(
        (args) => showingProgress("Reading the current state", () => callTool(runtime, caller, tool, args)),
        (error: unknown) => errorResult(toFailure(error)),
      );
      process.stdout.write(`${text}\n`);
      if (failure) process.exitCode = 1;
    });
}
