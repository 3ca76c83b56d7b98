import { readFile } from "node:fs/promises";
import { procFolder } from "./socket-table.js";

/** Linux reports a process's start in hundredths of a second since boot. */
const TICK_MS = 10;

/** When the SSH connection that started this process was opened. Undefined without /proc, or without such a parent. */
export async function sshConnectionStart(): Promise<number | undefined> {
  const read = (path: string): Promise<string> =>
    readFile(`${procFolder(process.env)}/${path}`, "utf8").catch(() => "");
  for (let pid = process.ppid; pid > 1;) {
    const [, name = "", rest = ""] = /^\d+ \((.*)\) (.*)$/s.exec(await read(`${pid}/stat`)) ?? [];
    const fields = rest.split(" ");
    if (/^(sshd(-session)?|dropbear)$/.test(name)) {
      return Date.now() - Number.parseFloat(await read("uptime")) * 1000 + Number(fields[19]) * TICK_MS;
    }
    pid = Number(fields[1]);
  }
  return undefined;
}
