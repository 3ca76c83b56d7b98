import type { Context } from "../../changes/context.js";
import type { ExposureList } from "../exposure-source.js";
import { allSockets, socketRows } from "./listening.js";
import { UNKNOWN_PROGRAM } from "./programs.js";
import { hostSettings } from "./settings.js";

export { trace } from "./trace.js";

const NOT_READ =
  "A host row's audience comes from its address alone. Firewalls and routers are not read: they may block a port, or forward it from the internet.";
const NOT_SEEN = "A program is unknown when this user cannot see its process. As root, netwright sees every user's.";

export async function listExposures(context: Context): Promise<ExposureList> {
  hostSettings(context.instance);
  const exposures = await socketRows(context, await allSockets(context.instance));
  const someUnseen = exposures.some(({ program }) => program === UNKNOWN_PROGRAM);
  return { exposures, notes: [NOT_READ, ...(someUnseen ? [NOT_SEEN] : [])] };
}
