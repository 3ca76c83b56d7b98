import type { Context } from "../../../changes/context.js";
import type { Kind } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { whatChanged } from "../../../changes/plan/what-changed.js";
import { Failure } from "../../../errors.js";
import { describeDevice, requireDevice, requireUser } from "../api/lookup.js";
import type { Device } from "../api/model.js";
import { backendOf } from "../backend.js";
import { shareAccessDiff } from "../policy-editing/batch.js";
import type { IdRef } from "./shapes.js";

/** Sets one field of a device, or of the one that a name stands for. `verb` is followed by the device in the summary. */
export async function planDeviceField<State>(
  context: Context,
  draft: Draft,
  sought: string | Device,
  verb: string,
  kind: Kind<IdRef, State>,
  state: NoInfer<State>,
): Promise<Plan> {
  const device = typeof sought === "string" ? await requireDevice(backendOf(context), sought) : sought;
  await draft.set(kind, { id: device.nodeId }, state);
  await shareAccessDiff(draft);
  return { summary: `${verb} ${describeDevice(device)}` };
}

export async function planUserField<State>(
  context: Context,
  draft: Draft,
  sought: string,
  verb: string,
  kind: Kind<IdRef, State>,
  state: NoInfer<State>,
): Promise<Plan> {
  const user = await requireUser(backendOf(context), sought);
  await draft.set(kind, { id: user.id }, state);
  await shareAccessDiff(draft);
  return { summary: `${verb} ${user.loginName}` };
}

export function found<T>(value: T | null, what: string): T {
  if (value === null) throw new Failure("not_found", `There is no ${what}.`);
  return value;
}

/** Deleting what is not there is no error, but the result says so, in case the id was mistyped. */
export async function planDeletion<Ref, State>(draft: Draft, kind: Kind<Ref, State>, ref: Ref): Promise<Plan> {
  const existed = (await draft.read(kind, ref)) !== null;
  await draft.set(kind, ref, null);
  return { summary: `Delete ${kind.label(ref)}`, warnings: existed ? [] : [`Not found: ${kind.label(ref)}.`] };
}

/** An argument that was left out keeps the present value. */
export function withGiven<State extends object>(state: State, changes: Partial<NoInfer<State>>): State {
  return { ...state, ...Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined)) };
}

export async function planUpdate<State extends object>(
  draft: Draft,
  kind: Kind<IdRef, State>,
  id: string,
  changes: Partial<NoInfer<State>>,
): Promise<Plan> {
  const label = kind.label({ id });
  const before = found(await draft.read(kind, { id }), label);
  const after = kind.state.parse(withGiven<State>(before, changes));
  await draft.set(kind, { id }, after);
  return { summary: `Update ${label}${whatChanged(kind, before, after)}` };
}

export async function planAction<State>(
  draft: Draft,
  kind: Kind<IdRef, State>,
  id: string,
  state: NoInfer<State>,
): Promise<Plan> {
  await draft.set(kind, { id }, state);
  return { summary: `Request ${kind.label({ id })}` };
}
