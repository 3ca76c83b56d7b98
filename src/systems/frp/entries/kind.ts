import { mergeLiveness } from "../../../changes/apply/activate.js";
import { defineKind, type Kind, type Transition, type Written } from "../../../changes/kind.js";
import { sameData } from "../../../formats/data.js";
import { withoutEmptyTables } from "../../../formats/toml/index.js";
import { saveEdits } from "../../../host/managed-file.js";
import type { Instance } from "../../../instance/instance.js";
import { isSkipped, loadConfig } from "../config/config.js";
import { define, type Definition } from "../config/file.js";
import { redactEntry } from "../config/secrets.js";
import { verifyEdits } from "../config/verify-edits.js";
import { activate } from "../runtime/activation.js";
import { lingeringOf, oldBackendLiveness } from "../runtime/connections.js";
import { cutsCaller } from "../runtime/cut-connections.js";
import { isWorking, observeForAll, requireHealthy, verifyEntry } from "../runtime/liveness.js";
import { writeEntries } from "./bulk.js";
import { editsFor, originOf } from "./edits.js";
import { nounOf } from "./facts.js";
import { keepGenerated } from "./generated-secrets.js";
import { guardEntry } from "./guard.js";
import {
  entriesNamed,
  type EntryRef,
  entryRef,
  type EntryState,
  entryState,
  parkedEntries,
  recordName,
} from "./state.js";
import { mergeEntries, runningAs, switched } from "./switching.js";

async function setParked(instance: Instance, ref: EntryRef, state: EntryState | null): Promise<void> {
  if (state?.parked)
    await parkedEntries.write(instance, recordName(ref), {
      ref,
      state: { ...state, freshKey: undefined, freshPassword: undefined },
    });
  else if (!ref.repeat) await parkedEntries.remove(instance, recordName(ref));
}

/**
 * The proxies whose health check must pass for the change to stand: new ones, and working ones that get another check.
 * One that is renamed has run before, so a backend that is down now is no reason to refuse it. Ask before the reload.
 */
async function mustBeHealthy(
  instance: Instance,
  steps: readonly Transition<EntryRef, EntryState>[],
): Promise<EntryRef[]> {
  const onlyAdds = steps.every(({ after }) => after);
  const refs: EntryRef[] = [];
  for (const { ref, before, after } of steps) {
    const check = runningAs(instance, ref, after)?.fields.healthCheck;
    if (!check) continue;
    const earlier = runningAs(instance, ref, before);
    const recheck = earlier && !sameData(check, earlier.fields.healthCheck);
    if (before ? recheck && (await isWorking(instance, ref, earlier)) : onlyAdds) refs.push(ref);
  }
  return refs;
}

/** One proxy or visitor, by name. */
export const entryKind: Kind<EntryRef, EntryState> = defineKind({
  type: "file",
  name: "frp.entry",
  ref: entryRef,
  state: entryState,
  label: ({ section, name }) => `frp ${nounOf(section)} ${name}`,
  view: ({ written, parked, skipped }) =>
    withoutEmptyTables(parked || skipped ? { ...written.fields, enabled: false } : written.fields),
  redact: redactEntry,
  merge: mergeEntries,
  close: async (ref, state, context) =>
    switched({ context, config: await loadConfig(context.instance) }, ref, state, false),

  async read(ref, { instance }) {
    const config = await loadConfig(instance);
    const entry = entriesNamed(config, ref)[ref.repeat ?? 0];
    const skipped = isSkipped(config, ref.name) || undefined;
    if (entry) return { written: entry.written, skipped, origin: originOf(config, entry) };
    const parked = ref.repeat ? undefined : (await parkedEntries.read(instance, recordName(ref)))?.state;
    if (parked) define(ref.section, parked.written, instance.env);
    return parked ? { ...parked, skipped } : null;
  },

  async assess({ ref, before, after }, { instance, connection }) {
    const change = { before: runningAs(instance, ref, before), after: runningAs(instance, ref, after) };
    const config = await loadConfig(instance);
    if (!config.settings.cutConnections || lingeringOf(change) === undefined) return {};
    return {
      cutsCaller: cutsCaller(config, connection),
      warnings: ["With frp.cutConnections, frpc is restarted, which cuts the open connections of all its proxies."],
    };
  },

  async guard({ ref, before, after }, context) {
    const defined = ({ written }: EntryState): Definition => define(ref.section, written, context.instance.env);
    await guardEntry(context, await loadConfig(context.instance), defined(after), before ? defined(before) : undefined);
  },

  async write({ ref, before, after }, { instance }): Promise<Written<EntryRef>> {
    const entry = after && define(ref.section, after.written, instance.env);
    const edits = await editsFor(instance, await loadConfig(instance), ref, after);
    const earlierRefusal = await verifyEdits(instance, edits);
    const kept = entry ? await keepGenerated(instance, entry, after) : undefined;
    // The file wins over a parked copy, so in this order a crash never loses the definition.
    if (after?.parked) await setParked(instance, ref, after);
    const { revert: restoreFiles } = await saveEdits(instance, edits);
    if (!after?.parked) await setParked(instance, ref, after);
    return {
      result: kept?.result,
      warnings: [
        ...(kept?.warnings ?? []),
        ...(earlierRefusal
          ? [`frp's verify refused the file before this change, and still does: ${earlierRefusal}`]
          : []),
      ],
      invalidBefore: edits.length > 0 ? earlierRefusal !== undefined : undefined,
      async revert() {
        if (before?.parked) await setParked(instance, ref, before);
        await restoreFiles();
        if (!before?.parked) await setParked(instance, ref, before);
      },
    };
  },

  writeMany: writeEntries,

  activation: {
    program: () => "frpc",
    async run(steps, { instance, change }) {
      const changes = steps.map(({ ref, before, after }) => ({
        before: runningAs(instance, ref, before),
        after: runningAs(instance, ref, after),
      }));
      const wasRefused = steps.findLast(({ invalidBefore }) => invalidBefore !== undefined)?.invalidBefore ?? false;
      // An undo puts back what has run before.
      const checked = change && !change.undoes ? await mustBeHealthy(instance, steps) : [];
      const liveness = await activate(instance, changes, { wasRefused, cutConnections: change?.cutConnections });
      for (const ref of liveness.live ? checked : []) await requireHealthy(instance, ref);
      if (change && liveness.live)
        await observeForAll(
          instance,
          change,
          steps.map(({ ref }) => ref),
        );
      return liveness;
    },
  },

  async verify({ ref, before, after }, { instance, change }) {
    const liveness = await verifyEntry(instance, ref, { change, isAdded: !before });
    const versions = { before: runningAs(instance, ref, before), after: runningAs(instance, ref, after) };
    return liveness.live ? mergeLiveness([liveness, await oldBackendLiveness(instance, versions)]) : liveness;
  },
});
