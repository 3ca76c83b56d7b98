import type { AnyKind } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import { isRecord, sameData } from "../../../formats/data.js";
import { addressKind, routesKind, tagsKind } from "../kinds/devices.js";
import { roleKind, userNameKind } from "../kinds/users.js";
import type { DeviceEffect, Effect } from "./effect.js";
import { withEntries } from "./entries.js";
import { policyEntriesKind, policyKind } from "./kinds.js";

const DECIDE_ACCESS = new Set<AnyKind>([
  policyKind,
  policyEntriesKind,
  tagsKind,
  routesKind,
  addressKind,
  roleKind,
  userNameKind,
]);

/** The policy as the writes planned so far leave it. */
export async function stagedPolicy(draft: Draft): Promise<string> {
  const { text } = policyKind.state.parse(await draft.read(policyKind, {}));
  return draft.staged(policyEntriesKind).reduce((rest, { state }) => withEntries(rest, state?.entries ?? []), text);
}

export async function effectOf(draft: Draft): Promise<Effect> {
  const devices: Record<string, DeviceEffect> = {};
  const change = (id: string, fields: DeviceEffect): void => {
    devices[id] = { ...devices[id], ...fields };
  };
  for (const { ref, state } of draft.staged(tagsKind)) change(ref.id, { tags: state?.tags });
  const lastPolicy = draft.steps.findLastIndex(({ kind }) => kind === policyKind || kind === policyEntriesKind);
  const later = draft.steps.slice(lastPolicy + 1).filter(({ kind }) => kind === routesKind);
  for (const { ref, state } of draft.staged(routesKind)) {
    change(ref.id, { enabledRoutes: state?.routes, routesLast: later.some((step) => sameData(step.ref, ref)) });
  }
  for (const { ref, state } of draft.staged(addressKind)) change(ref.id, { ipv4: state?.ipv4 });
  const roles = draft.staged(roleKind).flatMap(({ ref, state }) => (state ? [[ref.id, state.role] as const] : []));
  const names = draft.staged(userNameKind).flatMap(({ ref, state }) => (state ? [[ref.id, state.name] as const] : []));
  const policy = lastPolicy === -1 ? undefined : await stagedPolicy(draft);
  return { policy, devices, roles: Object.fromEntries(roles), names: Object.fromEntries(names) };
}

/** Called after each write that is planned, so that a batch gets one access diff: from now to after its last write. */
export async function shareAccessDiff(draft: Draft): Promise<void> {
  const steps = draft.steps.filter(({ kind }) => DECIDE_ACCESS.has(kind));
  const whole = steps.length > 1 ? await effectOf(draft) : undefined;
  for (const [index, { kind, ref, after }] of steps.entries()) {
    if (isRecord(after)) await draft.set(kind, ref, { ...after, batch: whole && (index === 0 ? whole : "elsewhere") });
  }
}
