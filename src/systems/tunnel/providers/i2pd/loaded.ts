import { z } from "zod";
import { canonicalJson } from "../../../../formats/data.js";
import { digestOf } from "../../../../formats/digest.js";
import type { Instance } from "../../../../instance/instance.js";
import { recordStore } from "../../../../instance/record-store.js";
import type { Section } from "./section.js";

// i2pd's console names the tunnels that run, but not their settings. So netwright notes what it has made i2pd load.

const loaded = recordStore("i2pd-loaded", z.object({ digest: z.string() }));

interface Written {
  ref: { tunnel: string; name: string };
  after: { keys: Section } | null;
}

const recordName = ({ ref }: Written): string => digestOf(canonicalJson(ref), 32);
const digest = ({ after }: Written): string => digestOf(canonicalJson(after?.keys), 32);

export async function noteLoaded(instance: Instance, steps: readonly Written[]): Promise<void> {
  for (const step of steps) await loaded.write(instance, recordName(step), { digest: digest(step) });
}

export async function wasLoaded(instance: Instance, step: Written): Promise<boolean> {
  return (await loaded.read(instance, recordName(step)))?.digest === digest(step);
}
