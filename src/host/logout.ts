import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { userInfo } from "node:os";
import { join } from "node:path";
import { readOrEmpty } from "../instance/files.js";
import { procFolder } from "./socket-table.js";

const SYSTEMD_FOLDERS = ["/usr/lib/systemd", "/usr/local/lib/systemd", "/run/systemd", "/etc/systemd"];

/** logind's settings as one text, in which a later line overrides an earlier one. */
async function logindSettings(): Promise<string> {
  const dropIns = new Map<string, string>();
  for (const folder of SYSTEMD_FOLDERS.map((each) => join(each, "logind.conf.d"))) {
    for (const name of await readdir(folder).catch(() => []))
      if (name.endsWith(".conf")) dropIns.set(name, join(folder, name));
  }
  const main = SYSTEMD_FOLDERS.map((folder) => join(folder, "logind.conf")).findLast((path) => existsSync(path));
  const files = [...(main ? [main] : []), ...[...dropIns.keys()].toSorted().flatMap((name) => dropIns.get(name) ?? [])];
  return (await Promise.all(files.map(readOrEmpty))).join("\n");
}

export interface LoginFacts {
  /** The text of /proc/self/cgroup. */
  cgroup: string;
  logind: string;
  user: string;
  lingers: boolean;
}

/** Why the system ends a detached process when its user logs out, if it does. */
export function whyKilledAtLogout({ cgroup, logind, user, lingers }: LoginFacts): string | undefined {
  if (/\/user@\d+\.service\//.test(cgroup)) {
    return lingers ? undefined : `systemd stops the programs of ${user} at the last logout, since lingering is off`;
  }
  if (!/\/session-\w+\.scope/.test(cgroup)) return undefined;
  const last = (pattern: string): string | undefined =>
    [...logind.matchAll(new RegExp(pattern, "gm"))].at(-1)?.[1]?.trim();
  const setting = (key: string): string | undefined => last(`^[ \\t]*${key}[ \\t]*=(.*)$`);
  if ((setting("KillExcludeUsers") ?? "root").split(/\s+/).includes(user)) return undefined;
  const only = setting("KillOnlyUsers");
  // The default differs between distributions, and the file that each ships shows it in a comment.
  const killsAll = /^(yes|true|on|1)$/i.test(setting("KillUserProcesses") ?? last("^#KillUserProcesses=(.*)$") ?? "");
  const killed = only ? only.split(/\s+/).includes(user) : killsAll;
  return killed
    ? `systemd-logind ends every process of this login when it ends (${only ? "KillOnlyUsers" : "KillUserProcesses"})`
    : undefined;
}

/** For this process. */
export async function logoutThreat(): Promise<string | undefined> {
  if (process.platform === "win32")
    return "a client on Windows may end all of the processes that its server started, since they share one job";
  const cgroup = await readOrEmpty(`${procFolder(process.env)}/self/cgroup`);
  if (!cgroup.includes("/user")) return undefined;
  const user = userInfo().username;
  const lingers = existsSync(join("/var/lib/systemd/linger", user));
  return whyKilledAtLogout({ cgroup, logind: await logindSettings(), user, lingers });
}
