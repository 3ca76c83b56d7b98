import type { Environment } from "../instance/instance.js";
import { runCommand } from "./run-command.js";

// Which program listens on a TCP port, on a system without Linux's /proc.

/** By port. */
type Programs = Map<number, Set<string>>;

function add(programs: Programs, port: string | undefined, name: string): void {
  if (port !== undefined) programs.set(Number(port), (programs.get(Number(port)) ?? new Set<string>()).add(name));
}

/** In `lsof -F cn`, a line starts with its field's letter, and a process's sockets follow its name. */
export function parseLsof(text: string): Programs {
  const programs: Programs = new Map();
  let name = "";
  for (const line of text.split("\n")) {
    if (line.startsWith("c")) name = line.slice(1).replaceAll("\\x20", " ");
    else add(programs, /^n.*:(\d+)$/.exec(line)?.[1], name);
  }
  return programs;
}

/** The word for the state is in the user's language, so a listener is known by its having no peer. */
export function parseNetstat(sockets: string, tasks: string): Programs {
  const names = new Map(Array.from(tasks.matchAll(/^"(.+?)(?:\.exe)?","(\d+)"/gim), ([, name, pid]) => [pid, name]));
  const programs: Programs = new Map();
  for (const [, port, pid] of sockets.matchAll(/^ *TCP +\S+:(\d+) +\S+:0 +.* (\d+)\s*$/gm)) {
    const name = names.get(pid);
    if (name) add(programs, port, name);
  }
  return programs;
}

/** It lacks the ports of processes that this user cannot see, and is empty when the system's command is missing. */
export async function listedPrograms(env: Environment): Promise<Programs> {
  const output = async (...argv: string[]): Promise<string> =>
    (await runCommand(argv, { env, timeoutMs: 5000 })).stdout;
  if (process.platform === "win32")
    return parseNetstat(await output("netstat", "-ano"), await output("tasklist", "/fo", "csv", "/nh"));
  // On macOS, a desktop client's PATH may lack /usr/sbin.
  const lsof = process.platform === "darwin" ? "/usr/sbin/lsof" : "lsof";
  return parseLsof(await output(lsof, "-nP", "+c", "15", "-iTCP", "-sTCP:LISTEN", "-Fcn"));
}
