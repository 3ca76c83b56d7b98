import { readFile, writeFile } from "node:fs/promises";
import { z } from "zod";
import { defineKind } from "../../src/changes/kind.js";
import { unlessMissing } from "../../src/instance/files.js";
import type { Instance } from "../../src/instance/instance.js";
import { port } from "../../src/tools/inputs.js";

export const door = z.strictObject({ publicPort: port, localPort: port });
export type Door = z.output<typeof door>;

const settings = z.strictObject({ file: z.string() });

export const toySettings = (instance: Instance): z.output<typeof settings> => instance.section("toy", settings);

const pathOf = (instance: Instance): string => instance.path(toySettings(instance).file);

/** By name. */
export async function readDoors(instance: Instance): Promise<Map<string, Door>> {
  const text = (await unlessMissing(readFile(pathOf(instance), "utf8"))) ?? "{}";
  return new Map(Object.entries(z.record(z.string(), door).parse(JSON.parse(text))));
}

export const doorKind = defineKind({
  type: "file",
  name: "toy.door",
  ref: z.object({ name: z.string() }),
  state: door,
  label: ({ name }) => `door ${name}`,
  read: async ({ name }, { instance }) => (await readDoors(instance)).get(name) ?? null,
  async write({ ref, after }, { instance }) {
    const doors = await readDoors(instance);
    if (after) doors.set(ref.name, after);
    else doors.delete(ref.name);
    await writeFile(pathOf(instance), JSON.stringify(Object.fromEntries(doors)));
  },
});

export const kinds = [doorKind];
