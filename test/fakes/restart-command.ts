import { execFileSync } from "node:child_process";
import { mkdtempSync, openSync, rmSync } from "node:fs";
import { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestInstance } from "../support/instance.js";

/**
 * A command that has this process run `work`, and ends when that has. It is a shell that talks through two named
 * pipes, since starting Node for each restart would cost more than the rest of the test.
 */
function commandThatRuns(work: () => unknown) {
  const dir = mkdtempSync(join(tmpdir(), "netwright-restart-"));
  const pipes = [join(dir, "ask"), join(dir, "answer")];
  execFileSync("mkfifo", pipes);
  const [ask, answer] = pipes.map((pipe, index) => new Socket({ fd: openSync(pipe, "r+"), readable: index === 0 }));
  const statusOf = async () => {
    try {
      await work();
      return "0\n";
    } catch {
      return "1\n";
    }
  };
  // Each run of the command sends one byte.
  ask.on("data", async (bytes) => {
    for (const _ of bytes) answer.write(await statusOf());
  });
  answer.on("error", () => undefined);
  function close() {
    for (const pipe of [ask, answer]) pipe.destroy();
    rmSync(dir, { recursive: true, force: true });
  }
  return { argv: ["/bin/sh", "-c", 'echo > "$0"; read -r status < "$1"; test "$status" = 0', ...pipes], close };
}

/** A command for a `restart` setting, which runs `restart`. */
export async function restartCommand(instance: TestInstance, restart: () => Promise<unknown>) {
  const { argv, close } = commandThatRuns(restart);
  instance.beforeRemoval(close);
  return argv;
}
