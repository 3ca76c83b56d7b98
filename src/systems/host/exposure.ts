import type { Context } from "../../changes/context.js";
import { messageOf } from "../../errors.js";
import type { ExposureList } from "../exposure-source.js";
import { runningContainers } from "./docker.js";
import { allSockets, socketRows } from "./listening.js";
import { UNKNOWN_PROGRAM } from "./programs.js";
import { hostSettings } from "./settings.js";

export { trace } from "./trace.js";

const NOT_READ =
  "A host row's audience comes from its address alone. Firewalls and routers are not read: they may block a port, or forward it from the internet.";
const NOT_SEEN = "A program is unknown when this user cannot see its process. As root, netwright sees every user's.";

export async function listExposures(context: Context): Promise<ExposureList> {
  const { instance } = context;
  hostSettings(instance);
  const unknown: string[] = [];
  const noted = (error: unknown): undefined => void unknown.push(messageOf(error));
  const [sockets, containers = []] = await Promise.all([
    allSockets(instance).catch(noted),
    runningContainers(context).catch(noted),
  ]);
  const exposures = await socketRows(context, sockets ?? [], containers);
  const someUnseen = exposures.some(({ program }) => program === UNKNOWN_PROGRAM);
  return { exposures, unknown: unknown.toSorted(), notes: [NOT_READ, ...(someUnseen ? [NOT_SEEN] : [])] };
}
