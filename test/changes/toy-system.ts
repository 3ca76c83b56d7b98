import { expect } from "vitest";
import { z } from "zod";
import { defineKind } from "../../src/changes/kind.js";
import { planUndo, requireRevision } from "../../src/changes/undo/undo.js";
import { runWrite } from "../../src/changes/write-path.js";
import { Failure } from "../../src/errors.js";
import { openInstance } from "../../src/instance/instance.js";
import { newInstance } from "../support/instance.js";

/** A system whose objects say how it should treat them. */
export async function start(guard = {}) {
  const files = newInstance({ guard });
  const objects = new Map();
  /** Run before each read or write, to fail it or hold it up. */
  const faults = {};
  const kind = defineKind({
    type: "api",
    name: "toy.object",
    ref: z.string(),
    state: z.record(z.string(), z.unknown()),
    label: (name) => `object ${name}`,
    hasPendingId: (name) => name === "new",
    async read(name) {
      await faults.read?.(name);
      return objects.get(name) ?? null;
    },
    async write({ ref, after }) {
      await faults.write?.(ref);
      if (after?.ignored) return;
      if (after?.refused) throw new Failure("invalid_input", "No.");
      if (after) objects.set(ref, after);
      else objects.delete(ref);
      if (after?.timesOut) throw new Failure("unavailable", "No answer.");
    },
    async verify({ after }) {
      if (after?.broken) throw new Failure("upstream_error", "It did not come up.");
      return { live: true };
    },
    assess: ({ after }) => ({
      risks: after?.public ? [{ code: "opens_public", text: "It is public." }] : [],
      details: after?.detail && { detail: after.detail },
      irreversible: after?.final ? "It is final." : undefined,
    }),
  });
  const open = async () => ({
    instance: await openInstance(files.dir, {}, ["guard"]),
    actor: { user: "tester", via: "test" },
    registry: {
      kind: async () => kind,
      lockOf: () => "toy",
      checkSettings: async () => {},
      handToKeeper: async () => [],
      settingsPath: () => undefined,
    },
  });
  const context = await open();
  const write = (states, controls = {}, afterPlan = () => {}) =>
    runWrite(context, {
      tool: "toy_set",
      args: states,
      ...controls,
      async plan(draft) {
        for (const [name, state] of Object.entries(states)) await draft.set(kind, name, state);
        afterPlan();
        return { summary: "Set objects" };
      },
    });
  const undo = (changeId, controls = {}) =>
    runWrite(context, {
      tool: "change_undo",
      args: {},
      ...controls,
      plan: async (draft) => planUndo(context, draft, await requireRevision(context.instance, changeId)),
    });
  return { kind, files, objects, faults, context, open, write, undo };
}

export const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );
