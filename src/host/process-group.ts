import { spawn } from "node:child_process";

/** Only there can a child have a process group of its own. */
export const POSIX = process.platform !== "win32";

/** The pipe to this shell closes however netwright ends, even by SIGKILL, and what is left of the group then ends too. */
export function endGroupWithThisProcess(group: number | undefined): () => void {
  if (!POSIX || !group) return () => undefined;
  const script = 'read -r _; kill -s TERM -- "-$0" && kill -s CONT -- "-$0"';
  const shell = spawn("/bin/sh", ["-c", script, String(group)], {
    detached: true,
    stdio: ["pipe", "ignore", "ignore"],
  });
  shell.on("error", () => undefined).unref();
  return () => shell.stdin.destroy();
}
