import { toFailure } from "../errors.js";
import { logLine } from "../secrets/scrub.js";
import { programFor } from "./program.js";

// A reader that has seen enough, such as `head`, closes the pipe.
process.stdout.on("error", () => undefined);

async function run(): Promise<void> {
  const args = process.argv.slice(2);
  const name = args.find((arg, index) => !arg.startsWith("-") && args[index - 1] !== "--instance");
  await (await programFor(name)).parseAsync();
}

/** Settles when the command has done its work, or has begun to serve. */
export const finished = run().catch((error: unknown) => {
  const { message, hint } = toFailure(error);
  logLine(hint ? `${message} ${hint}` : message);
  process.exitCode = 1;
});
