import type { Environment, Instance } from "../instance/instance.js";

export interface CommandOptions {
  cwd?: string;
  /** Added to this process's environment. */
  env?: Environment;
  input?: string;
  timeoutMs?: number;
  /** Of each stream. By default 8 MB. */
  maxBytes?: number;
}

export interface CommandResult {
  ok: boolean;
  /** The program is not installed. */
  missing: boolean;
  /** It printed more than `maxBytes`, and was stopped. */
  tooLong: boolean;
  stdout: string;
  /** Both streams, or why the program did not run. It may hold secrets. */
  output: string;
}

/** A bare name is looked up in PATH; anything else starts at the instance. */
export function programPath(instance: Instance, program: string): string {
  return /[/\\]/.test(program) ? instance.path(program) : program;
}

/** Runs a program without a shell, so that no argument is ever interpreted. */
export async function runCommand(argv: readonly string[], options: CommandOptions = {}): Promise<CommandResult> {
  const { execa } = await import("execa");
  const [program = "", ...args] = argv;
  const result = await execa(program, args, {
    cwd: options.cwd,
    env: options.env,
    input: options.input ?? "",
    timeout: options.timeoutMs ?? 60_000,
    maxBuffer: options.maxBytes ?? 8 * 1024 * 1024,
    all: true,
    reject: false,
    // Its clean-up would end this process on SIGTERM, in the middle of the write that runs the command.
    cleanup: false,
  });
  return {
    ok: !result.failed,
    missing: result.code === "ENOENT",
    tooLong: result.isMaxBuffer,
    stdout: result.stdout ?? "",
    output: result.all?.trim() || (result.shortMessage ?? ""),
  };
}
