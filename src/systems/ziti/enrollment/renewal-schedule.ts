import { z } from "zod";
import { digestOf } from "../../../formats/digest.js";
import { backOff } from "../../../instance/back-off.js";
import type { Instance } from "../../../instance/instance.js";
import { recordStore } from "../../../instance/record-store.js";
import { renewedFiles } from "../settings.js";

export const DAY_MS = 86_400_000;
export const afterFailure = backOff(60_000, DAY_MS / 4);

const lastLook = z.object({
  nextAt: z.number(),
  /** Why the last look failed, and how long the wait after it is. */
  problem: z.string().optional(),
  pauseMs: z.number().optional(),
  /** The end of the certificate that a renewal began with. It stays until what uses the file has been dealt with. */
  replacing: z.string().optional(),
});

export type LastLook = z.output<typeof lastLook>;

const looks = recordStore("ziti-renewals", lastLook);

/** A damaged record costs only an early look. */
export function readLastLook(instance: Instance, file: string): Promise<LastLook | undefined> {
  return looks.find(instance, digestOf(file, 32));
}

export function writeLastLook(instance: Instance, file: string, look: LastLook): Promise<void> {
  return looks.write(instance, digestOf(file, 32), look);
}

/** No look is planned more than a day ahead, so a later time means that the clock was set back. */
export function nextLookAt(look: LastLook | undefined): number {
  return look && look.nextAt <= Date.now() + DAY_MS ? look.nextAt : 0;
}

export async function renewalsDueAt(instance: Instance): Promise<number | undefined> {
  const all = await Promise.all(renewedFiles(instance).map(({ file }) => readLastLook(instance, file)));
  return all.length > 0 ? Math.min(...all.map(nextLookAt)) : undefined;
}
