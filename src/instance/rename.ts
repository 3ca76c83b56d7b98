import { rename } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { errnoOf } from "../errors.js";

const HELD = new Set(["EPERM", "EACCES", "EBUSY"]);
/** Together about five seconds. */
const PAUSES_MS = [10, 20, 40, 80, 160, 320, 640, 1280, 2560];

/** Windows refuses a rename while a virus scanner, an indexer or a reader has either file open, which is never long. */
export async function renamePatiently(from: string, to: string, platform = process.platform): Promise<void> {
  for (const pause of platform === "win32" ? PAUSES_MS : []) {
    try {
      return await rename(from, to);
    } catch (error) {
      if (!HELD.has(errnoOf(error) ?? "")) throw error;
      await sleep(pause);
    }
  }
  await rename(from, to);
}
