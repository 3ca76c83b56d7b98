import { Instance } from "../../instance/instance.js";
import { type ChangeDetail, describeChange, listHistory } from "../journal/history.js";

export const PAUSE_TOOL = "network_pause";

/** The pauses that nothing has undone yet, the newest first. */
export async function openPauses(instance: Instance): Promise<ChangeDetail[]> {
  const { rows } = await listHistory(instance, { tool: PAUSE_TOOL, status: "applied" }, 20);
  const all = await Promise.all(rows.map(({ record }) => describeChange(instance, record)));
  return all.filter(({ undoable }) => undoable);
}
