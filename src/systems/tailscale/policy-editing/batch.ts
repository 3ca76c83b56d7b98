import type { Draft } from "../../../changes/draft.js";
import type { AnyKind } from "../../../changes/kind.js";
import { isRecord } from "../../../formats/data.js";
import { addressKind, routesKind, tagsKind } from "../kinds/devices.js";
import { roleKind } from "../kinds/users.js";
import type { DeviceEffect, Effect } from "./effect.js";
import { withEntries } from "./entries.js";
import { policyEntriesKind, policyKind } from "./kinds.js";

const DECIDE_ACCESS = new Set<AnyKind>([policyKind, policyEntriesKind, tagsKind, routesKind, addressKind, roleKind]);

/** The policy as the writes planned so far leave it. */
export async function stagedPolicy(draft: Draft): Promise<string> {
  const { text } = policyKind.state.parse(await draft.read(policyKind, {}));
  return draft.staged(policyEntriesKind).reduce((rest, { state }) => withEntries(rest, state?.entries ?? []), text);
}

async function effectOf(draft: Draft): Promise<Effect> {
  const devices: Record<string, DeviceEffect> = {};
  const change = (id: string, fields: DeviceEffect): void => {
    devices[id] = { ...devices[id], ...fields };
  };
  for (const { ref, state } of draft.staged(tagsKind)) change(ref.id, { tags: state?.tags });
  for (const { ref, state } of draft.staged(routesKind)) change(ref.id, { enabledRoutes: state?.routes });
  for (const { ref, state } of draft.staged(addressKind)) change(ref.id, { ipv4: state?.ipv4 });
  const roles = draft.staged(roleKind).flatMap(({ ref, state }) => (state ? [[ref.id, state.role] as const] : []));
  const writesPolicy = draft.steps.some(({ kind }) => kind === policyKind || kind === policyEntriesKind);
  return { policy: writesPolicy ? await stagedPolicy(draft) : undefined, devices, roles: Object.fromEntries(roles) };
}

/** Called after each write that is planned, so that a batch gets one access diff: from now to after its last write. */
export async function shareAccessDiff(draft: Draft): Promise<void> {
  const steps = draft.steps.filter(({ kind }) => DECIDE_ACCESS.has(kind));
  const whole = steps.length > 1 ? await effectOf(draft) : undefined;
  for (const [index, { kind, ref, after }] of steps.entries()) {
    if (isRecord(after)) await draft.set(kind, ref, { ...after, batch: whole && (index === 0 ? whole : "elsewhere") });
  }
}
