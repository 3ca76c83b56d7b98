import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import fs from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { z } from "zod";
import { defineKind } from "../../../src/changes/kind.js";
import { expireLeases } from "../../../src/changes/leases/expiry.js";
import { leaseKind } from "../../../src/changes/leases/kind.js";
import { openLeases, overdueChanges } from "../../../src/changes/leases/listing.js";
import { inFlight } from "../../../src/changes/recovery/in-flight.js";
import { recover } from "../../../src/changes/recovery/recovery.js";
import { planUndo, requireRevision } from "../../../src/changes/undo/undo.js";
import { runWrite } from "../../../src/changes/write-path.js";
import { Failure } from "../../../src/errors.js";
import { openInstance } from "../../../src/instance/instance.js";
import { leaseUpdate } from "../../../src/tools/core/leases.js";

/** Lets a test kill the product at its Nth change to the disk or to a system. From then on every change fails. */
export async function killSwitch() {
  const fuse = { left: Infinity, blown: false };
  const tick = () => {
    fuse.blown ||= --fuse.left <= 0;
    if (fuse.blown) throw Object.assign(new Error("killed"), { code: "EKILLED", syscall: "kill" });
  };
  const handle = await fs.open(import.meta.filename);
  const prototype = Object.getPrototypeOf(handle);
  await handle.close();
  const restores = [];
  const replace = (owner, name, make) => {
    const original = owner[name];
    owner[name] = make(original);
    restores.push(() => (owner[name] = original));
  };
  for (const [owner, name] of [
    [fs, "rename"],
    [fs, "rm"],
    [prototype, "appendFile"],
  ]) {
    replace(
      owner,
      name,
      (original) =>
        async function (...args) {
          // A killed process's locks are free at once.
          if (!String(args[0]).includes(".lock")) tick();
          return original.apply(this, args);
        },
    );
  }
  // Power cuts are not part of the model, and waiting for the disk would take most of its time.
  for (const name of ["sync", "datasync"]) replace(prototype, name, () => async () => {});
  syncBuiltinESMExports();
  const quiet = vi.spyOn(process.stderr, "write").mockReturnValue(true);
  onTestFinished(() => {
    for (const restore of restores) restore();
    syncBuiltinESMExports();
    quiet.mockRestore();
  });
  return Object.assign(fuse, { tick });
}

/**
 * Two systems behind the real write path. Objects named `file…` are stored in a file that a program loads when it is
 * activated; those named `api…` are behind an API that may lose a reply, or carry a write out late.
 */
export async function newWorld(fuse) {
  const dir = mkdtempSync(join(readdirSync("/dev").includes("shm") ? "/dev/shm" : tmpdir(), "netwright-model-"));
  const [stored, served] = [new Map(), new Map()];
  const world = { stored, served, late: [], nextFault: undefined, down: new Set() };
  const put = (map, name, state) => (state ? map.set(name, structuredClone(state)) : map.delete(name));
  const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);
  const state = z.object({ n: z.number(), marks: z.array(z.string()) });
  const common = { ref: z.string(), state, label: (name) => name };
  const read = async (name) => structuredClone(stored.get(name) ?? null);
  const failure = (status) => new Failure("unavailable", `It answered ${status}.`, undefined, { status });

  const file = defineKind({
    type: "file",
    ...common,
    name: "file.object",
    read,
    write: async ({ ref, after }) => void (fuse.tick(), put(stored, ref, after)),
    activation: {
      program: () => "program",
      async run() {
        fuse.tick();
        if (world.down.has("file")) return { live: false, warnings: ["It does not reload."] };
        for (const name of new Set([...stored.keys(), ...served.keys()])) put(served, name, stored.get(name));
        return { live: true };
      },
    },
    verify: async ({ ref }) => ({ live: same(served.get(ref), stored.get(ref)) }),
  });
  const api = defineKind({
    type: "api",
    ...common,
    name: "api.object",
    read: (name) => (world.down.has("api") ? Promise.reject(failure(503)) : read(name)),
    async write({ ref, before, after }) {
      fuse.tick();
      const fault = world.nextFault;
      world.nextFault = undefined;
      const land = () => void (put(stored, ref, after), put(served, ref, after));
      if (fault === "lands late")
        world.late.push({ name: ref, after, land: () => same(stored.get(ref), before) && !land() });
      else if (fault !== "is lost") land();
      if (fault) throw failure(504);
      // A request that was sent again and acknowledged is not carried out a second time.
      world.late = world.late.filter((late) => late.name !== ref || !same(late.after, after));
    },
  });

  const kinds = [file, api, leaseKind];
  const context = {
    instance: await openInstance(dir, {}, []),
    actor: { user: "model", via: "test" },
    byPerson: true,
    catalogue: { hasDefaultTtl: () => false },
    registry: {
      kind: async (name) => kinds.find((kind) => kind.name === name),
      lockOf: (name) => name.split(".")[0],
      checkSettings: async () => {},
      settingsPath: () => undefined,
      handToKeeper: async () => [],
    },
  };
  const run = (tool, plan, controls) => runWrite(context, { tool, args: {}, confirm: true, ...controls, plan });
  return Object.assign(world, {
    same,
    byHand: (name, value) => void (put(stored, name, value), put(served, name, value)),
    /** Each of `writes` maps names to their new states. */
    write: (writes, controls) =>
      run(
        "set",
        async (draft) => {
          for (const states of writes) {
            for (const [name, value] of Object.entries(states))
              await draft.set(name.startsWith("file") ? file : api, name, value);
            draft.endWrite();
          }
          return { summary: "Set objects" };
        },
        controls,
      ),
    undo: (changeId, controls) =>
      run(
        "change_undo",
        async (draft) => planUndo(context, draft, await requireRevision(context.instance, changeId)),
        controls,
      ),
    updateLease: (args) => leaseUpdate.call({ ...args, confirm: true }, context),
    /** What the keeper does when it wakes. */
    upkeep: () => recover(context).then(() => expireLeases(context)),
    /** When a lease next takes something back from this object. One that was edited by hand stays, unless it has an edit's. */
    async firstEndOn(name, isEdited = false) {
      const holds = ({ ref, otherRefs = [], before }) =>
        [ref, ...otherRefs].includes(name) && (!isEdited || before !== null);
      const held = (await openLeases(context.instance)).find(({ parts }) => parts.some(holds));
      return held ? Date.parse(held.expiresAt) : Infinity;
    },
    /** The names of the objects that a finding is about. */
    async overdue() {
      const { instance } = context;
      const unsettled = await Promise.all(
        (await overdueChanges(instance)).map(({ changeId }) => inFlight.read(instance, changeId)),
      );
      const late = (await openLeases(instance)).flatMap(({ overdue, parts }) => (overdue ? parts : []));
      return [...late, ...unsettled.flatMap((change) => change?.steps ?? [])].flatMap(({ ref, otherRefs = [] }) => [
        ref,
        ...otherRefs,
      ]);
    },
    remove: () => rmSync(dir, { recursive: true, force: true }),
  });
}
