import { statSync } from "node:fs";
import { userInfo } from "node:os";

/**
 * Gives up root for the user who owns the instance. A process that stayed root in the background would run whatever
 * restart command that user later wrote into the settings.
 */
export function becomeOwnerOf(dir: string): void {
  const owner = process.geteuid?.() === 0 ? statSync(dir, { throwIfNoEntry: false }) : undefined;
  if (!owner || owner.uid === 0) return;
  const system: NodeJS.Process & { initgroups?(user: number, group: number): void } = process;
  let hasAccount = true;
  try {
    system.initgroups?.(owner.uid, owner.gid);
  } catch {
    hasAccount = false;
    process.setgroups?.([]);
  }
  process.setgid?.(owner.gid);
  process.setuid?.(owner.uid);
  if (hasAccount) process.env.HOME = userInfo().homedir;
}
