import type { Context } from "../../../changes/context.js";
import type { Edits } from "../../../changes/kind.js";
import { Failure } from "../../../errors.js";
import { mergePatch, sameData } from "../../../formats/data.js";
import { type Merged, mergeData } from "../../../formats/merge.js";
import { Instance } from "../../../instance/instance.js";
import type { Config } from "../config/config.js";
import { type Definition, define } from "../config/file.js";
import { withFields } from "../config/template/values.js";
import { SINCE, isAtLeast } from "../releases.js";
import { installedVersion } from "../runtime/binary.js";
import type { Fields } from "./keys.js";
import { type EntryRef, type EntryState, entryState } from "./state.js";

/** The entry, if the state is one in which it runs. */
export function runningAs(instance: Instance, { section }: EntryRef, state: EntryState | null): Definition | undefined {
  const entry = state ? define(section, state.written, instance.env) : undefined;
  return state?.parked || state?.skipped || entry?.fields.enabled === false ? undefined : entry;
}

export function rewritten(state: EntryState, fields: Fields): EntryState {
  const { written, origin } = state;
  if (sameData(fields, written.fields)) return state;
  return {
    ...state,
    written: withFields(written, fields),
    origin: origin && { ...origin, was: origin.was ?? written },
  };
}

export async function switched(
  { context, config }: { context: Context; config: Config },
  ref: EntryRef,
  state: EntryState,
  on: boolean,
): Promise<EntryState> {
  const { fields } = state.written;
  if (on === Boolean(runningAs(context.instance, ref, state))) return state;
  const key = Object.keys(fields).find((name) => name.toLowerCase() === "enabled");
  if (on)
    return {
      ...rewritten(state, key && fields[key] !== true ? mergePatch(fields, { [key]: null }) : fields),
      parked: undefined,
      skipped: undefined,
    };
  if (key || (await knowsEnabledKey(context.instance, config)))
    return rewritten(state, { ...fields, [key ?? "enabled"]: false });
  if (ref.repeat)
    throw new Failure("conflict", `The name "${ref.name}" is used twice.`, "Rename or remove one of the two first.");
  return { ...state, parked: true };
}

async function knowsEnabledKey(instance: Instance, { entries }: Config): Promise<boolean> {
  const version = await installedVersion(instance);
  return version ? isAtLeast(version, SINCE.enabled) : entries.some(({ fields }) => fields.enabled !== undefined);
}

/** Two edits of one entry, field by field. The winner's text is edited to fit, so that its comments stay. */
export function mergeEntries({ common, winner, other }: Edits<EntryState>): Merged<EntryState> {
  const meaning = ({ written, parked, skipped }: EntryState): unknown => ({ written, parked, skipped });
  const { value, conflict } = mergeData(meaning(common), meaning(winner), meaning(other));
  const merged = entryState.parse(value);
  const { origin } = rewritten(winner, merged.written.fields);
  return { value: { ...merged, origin }, conflict };
}
