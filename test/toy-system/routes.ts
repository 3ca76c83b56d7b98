import type { Context } from "../../src/changes/context.js";
import { stepsOf } from "../../src/changes/step.js";
import type { Route } from "../../src/routes/route.js";
import type { ExposureList } from "../../src/systems/exposure-source.js";
import type { RouteSource } from "../../src/systems/route-source.js";
import { type Door, doorKind, readDoors } from "./doors.js";

function routesOf(doors: ReadonlyMap<string, Door>): Route[] {
  return [...doors].map(([name, { publicPort, localPort }]) => ({
    audience: "internet",
    entry: `tcp://toy.example.com:${publicPort}`,
    hops: [`door ${name}`],
    target: `localhost:${localPort}`,
    endpoint: { host: "localhost", port: localPort },
    object: { kind: doorKind.name, ref: { name } },
  }));
}

export async function listExposures({ instance }: Context): Promise<ExposureList> {
  return { exposures: routesOf(await readDoors(instance)) };
}

/** No URL comes in through a door. */
export const trace = (): Promise<undefined> => Promise.resolve(undefined);

const toy: RouteSource = {
  name: "the toy",
  isChangedBy: ({ kind }) => kind.name === doorKind.name,
  async read({ instance }, steps) {
    const doors = await readDoors(instance);
    const before = routesOf(doors);
    for (const { ref, after } of stepsOf(steps, doorKind)) {
      if (after) doors.set(ref.name, after);
      else doors.delete(ref.name);
    }
    return { before, after: routesOf(doors) };
  },
};

export const sources = (): RouteSource[] => [toy];
