import { z } from "zod";
import { defineKind } from "../../changes/kind.js";
import type { Draft } from "../../changes/plan/draft.js";
import type { Plan } from "../../changes/plan/plan.js";
import { Failure } from "../../errors.js";
import type { Instance } from "../../instance/instance.js";
import { readCapture, replayCapture } from "./captured.js";

/** The request's line, masked, and where it goes. The request itself never leaves the gateway's memory. */
const replay = z.object({ request: z.string(), target: z.string() });

async function describe(instance: Instance, id: string): Promise<z.output<typeof replay>> {
  const { method, host, path, target, whyNotReplayable } = await readCapture(instance, id);
  if (whyNotReplayable) throw new Failure("invalid_input", `Request ${id} cannot be sent again: ${whyNotReplayable}.`);
  return { request: `${method} ${host}${path.slice(0, 200)}`, target };
}

/** Sending a captured request again. */
export const replayKind = defineKind({
  type: "action",
  name: "proxy.replay",
  ref: z.object({ id: z.string() }),
  state: replay,
  label: ({ id }) => `the replay of request ${id}`,
  assess: () => ({ irreversible: "the backend acts on the request a second time." }),
  async write({ ref, after }, { instance }) {
    const { target } = await describe(instance, ref.id);
    if (target !== after?.target) {
      throw new Failure("conflict", `The route now leads to ${target}, not to ${after?.target}.`, "Repeat the call.");
    }
    const { id, status, latency_ms, error } = await replayCapture(instance, ref.id);
    return {
      result: { id, status, latency_ms },
      warnings: error ? [`The backend gave no whole answer. ${error}`] : [],
    };
  },
});

export async function planReplay(instance: Instance, draft: Draft, id: string): Promise<Plan> {
  const state = await describe(instance, id);
  await draft.set(replayKind, { id }, state);
  return { summary: `Send ${state.request} again, to ${state.target}` };
}
