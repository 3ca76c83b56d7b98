import { z } from "zod";
import { defineListTool, defineWriteTool } from "../../src/tools/define.js";
import { door, doorKind, readDoors } from "./doors.js";

export const listDoors = defineListTool({
  name: "toy_door_list",
  description: "List the doors. Use it to see which ports are taken.",
  rows: async (_filters, { instance }) => [...(await readDoors(instance))].map(([name, ports]) => ({ name, ...ports })),
});

export const setDoor = defineWriteTool({
  name: "toy_door_set",
  description: "Create or change a door. Use it to publish a local port.",
  input: { name: z.string(), ...door.shape },
  async plan({ name, ...ports }, draft) {
    await draft.set(doorKind, { name }, ports);
    return { summary: `Set the door ${name}` };
  },
});

export const removeDoor = defineWriteTool({
  name: "toy_door_remove",
  description: "Remove a door. Use it when its port should no longer be public.",
  input: { name: z.string() },
  async plan({ name }, draft) {
    await draft.set(doorKind, { name }, null);
    return { summary: `Remove the door ${name}` };
  },
});
