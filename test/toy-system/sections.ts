import { z } from "zod";
import type { Section } from "../../src/systems/section-source.js";
import { door, doorKind, readDoors } from "./doors.js";

const doors: Section = {
  path: ["toy", "doors"],
  readBy: "toy_door_list",
  entry: z.strictObject({ name: z.string(), ...door.shape }),
  read: async ({ instance }) =>
    [...(await readDoors(instance))].map(([name, ports]) => ({
      entry: { name, ...ports },
      objects: [{ kind: doorKind.name, ref: { name } }],
    })),
  add: ({ run }, entry) => run("toy_door_set", entry),
  remove: ({ run }, { name }) => run("toy_door_remove", { name }),
};

export const sections = [doors];
