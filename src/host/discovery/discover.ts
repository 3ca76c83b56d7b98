import { z } from "zod";
import type { Instance } from "../../instance/instance.js";
import { type Discovery, type Finder, Machine } from "./machine.js";
import { processStarts } from "./running.js";
import { unitStarts } from "./units.js";
import * as vault from "./vault.js";

type Systems = readonly { discovery?: () => Promise<Finder> }[];

const discoverySettings = z.strictObject({
  /** Programs and paths that the owner knows of, and does not want managed. */
  ignore: z.array(z.string()).default([]),
});

export function ignoredBy(instance: Instance): string[] {
  return instance.section("discovery", discoverySettings).ignore;
}

/** What this machine has and the instance does not manage. It reads files and the process list, and connects to nothing. */
export async function discover(
  instance: Instance,
  systems: Systems,
  ignore = ignoredBy(instance),
): Promise<Discovery[]> {
  const ofSystems = await Promise.all(systems.flatMap(({ discovery }) => discovery?.() ?? []));
  // Vault is no system. It is offered before the last of them, which is the machine itself.
  const finders = ofSystems.toSpliced(-1, 0, vault);
  const programs = [...new Set(finders.flatMap((finder) => finder.programs))];
  const machine = new Machine(instance);
  const starts = (await Promise.all([processStarts(machine, programs), unitStarts(machine, programs)])).flat();
  const isIgnored = ({ program, where }: Discovery): boolean =>
    ignore.some((entry) => entry === program || entry === where || instance.path(entry) === where);
  const lists = finders.map(async (finder) => {
    const found = (await finder.find(machine, starts)).filter((each) => !isIgnored(each));
    return finder.place?.(instance, found) ?? found.filter(({ section }) => !instance.has(section?.path[0] ?? ""));
  });
  return (await Promise.all(lists)).flat();
}

export interface NotAdopted {
  program: string;
  where: string;
  fix: string;
}

/** What may let others in, and is on no map because the settings do not name it. */
export async function notAdopted(instance: Instance, systems: Systems): Promise<NotAdopted[]> {
  // A mistake in this section must not take the map away; doctor reports it.
  const ignore = discoverySettings.safeParse(instance.setting("discovery")).data?.ignore ?? [];
  return (await discover(instance, systems, ignore))
    .filter(({ exposes }) => exposes)
    .map(({ program, where, obstacle }) => ({
      program,
      where,
      fix: obstacle ?? 'The owner adopts it with "netwright init --discover".',
    }));
}
