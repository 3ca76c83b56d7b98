import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { appendRecord } from "../../src/changes/journal/journal.js";
import { expireLeases } from "../../src/changes/leases/expiry.js";
import { overdueChanges } from "../../src/changes/leases/listing.js";
import { leases } from "../../src/changes/leases/store.js";
import { propose } from "../../src/changes/plan/plan.js";
import { entryFor } from "../../src/changes/proposal.js";
import { inFlight } from "../../src/changes/recovery/in-flight.js";
import { recover } from "../../src/changes/recovery/recovery.js";
import { revisions } from "../../src/changes/undo/revisions.js";
import { Failure } from "../../src/errors.js";
import { start } from "./toy-system.js";

const MINUTE = 60_000;

beforeEach(() => void vi.useFakeTimers({ toFake: ["Date"], shouldAdvanceTime: true, advanceTimeDelta: 1 }));
afterEach(() => void vi.useRealTimers());

const pass = (ms) => vi.setSystemTime(Date.now() + ms);
const down = () => Promise.reject(new Failure("unavailable", "It is down."));

/** The write path as a process that has just started sees it. */
async function newProcess() {
  vi.resetModules();
  return {
    ...(await import("../../src/changes/leases/expiry.js")),
    ...(await import("../../src/changes/recovery/recovery.js")),
  };
}

describe("two leases on one object", () => {
  test.each([
    ["the later ends first", 60, 30],
    ["the earlier ends first", 30, 60],
  ])("are both undone when %s", async (_name, first, second) => {
    for (const waits of [[90], [45, 45]]) {
      const { objects, context, write } = await start();
      await write({ a: { n: 1 } }, { ttlMs: first * MINUTE });
      pass(10);
      await write({ a: { n: 2 } }, { ttlMs: second * MINUTE });
      for (const minutes of waits) {
        pass(minutes * MINUTE);
        await expireLeases(context);
      }
      expect([...objects]).toEqual([]);
    }
  });

  test("end no later than the earlier, which the later change and a temporary undo inherit", async () => {
    const { objects, context, write, undo } = await start();
    const { changeId, expiresAt } = await write({ a: { public: true } }, { confirm: true, ttlMs: 30 * MINUTE });
    await undo(changeId, { ttlMs: MINUTE, confirm: true });
    pass(2 * MINUTE);
    await expireLeases(context);
    expect(objects.get("a")).toEqual({ public: true });
    const later = await write({ a: { n: 1 } }, { ttlMs: 60 * MINUTE });
    expect(later).toMatchObject({
      expiresAt,
      warnings: expect.arrayContaining([expect.stringContaining("sooner than")]),
    });
    pass(29 * MINUTE);
    await expireLeases(context);
    expect([objects.size, await leases.names(context.instance)]).toEqual([0, []]);
  });
});

describe("a lease that has ended", () => {
  async function ended() {
    const toy = await start();
    const { changeId } = await toy.write({ a: { n: 1 } }, { ttlMs: MINUTE });
    pass(2 * MINUTE);
    return { ...toy, changeId };
  }

  test("is shown as overdue by a process that lacks the credential, and undone at once by another", async () => {
    const { files, objects, faults, context, changeId } = await ended();
    faults.read = () => Promise.reject(new Failure("not_configured", "KEY is not set."));
    await expireLeases(context);
    expect(await overdueChanges(context.instance)).toEqual([{ changeId, message: expect.stringContaining("KEY") }]);
    expect(files.journal().slice(2)).toMatchObject([
      { status: "failed", summary: expect.stringContaining("lease_overdue") },
    ]);

    delete faults.read;
    await (await newProcess()).expireLeases(context);
    expect([objects.size, await overdueChanges(context.instance)]).toEqual([0, []]);
  });

  test("is not journalled again by each new process while its undo is refused", async () => {
    const { files, objects, faults, context } = await ended();
    faults.write = down;
    await expireLeases(context);
    for (let n = 0; n < 3; n++) await (await newProcess()).expireLeases(context);
    expect(files.journal().map(({ status }) => status)).toEqual(["started", "applied", "started", "failed", "failed"]);

    delete faults.write;
    pass(MINUTE);
    await expireLeases(context);
    expect(objects.size).toBe(0);
  });

  test("is tried again after its undo lost a race", async () => {
    const { objects, faults, context } = await ended();
    faults.write = () => Promise.reject(new Failure("conflict", "The ETag is stale."));
    await expireLeases(context);
    delete faults.write;
    pass(MINUTE);
    await expireLeases(context);
    expect(objects.size).toBe(0);
  });

  test("holds up no writer while its system does not answer", async () => {
    const { objects, faults, context, write } = await ended();
    let answer;
    faults.read = (name) => name === "a" && new Promise((resolve) => (answer = resolve));
    const expiring = expireLeases(context);
    await vi.waitUntil(() => answer);
    expect((await write({ b: { n: 1 } })).applied).toBe(true);
    delete faults.read;
    answer();
    await expiring;
    expect([...objects.keys()]).toEqual(["b"]);
  });

  test("is undone although the record of another is damaged", async () => {
    const { files, objects, context } = await ended();
    files.write("state/leases/c0.json", "{");
    await expireLeases(context);
    expect(objects.size).toBe(0);
    expect(await overdueChanges(context.instance)).toMatchObject([{ changeId: "c0" }]);
  });

  test("is undone although its revision is gone", async () => {
    const { objects, context, changeId } = await ended();
    await revisions.remove(context.instance, changeId);
    await expireLeases(context);
    expect([objects.size, await leases.names(context.instance)]).toEqual([0, []]);
  });

  test("is overdue, in the journal too, when it is of version 1 and its earlier state is gone", async () => {
    const { files, context, changeId } = await ended();
    const { expiresAt, madeAt, objects } = await leases.read(context.instance, changeId);
    await leases.write(context.instance, changeId, { changeId, expiresAt, madeAt, objects });
    await revisions.remove(context.instance, changeId);
    await expireLeases(context);
    expect(files.journal().at(-1)).toMatchObject({ tool: "lease_expiry", status: "failed" });
    expect(await overdueChanges(context.instance)).toMatchObject([{ changeId }]);
  });
});

describe("an interrupted change", () => {
  /** Leaves what a process that was killed after recording its intent would. */
  async function interrupted(states, ttlMs) {
    const toy = await start();
    const { context } = toy;
    const kind = await context.registry.kind();
    const plan = async (draft) => {
      for (const [name, state] of Object.entries(states)) await draft.set(kind, name, state);
      return { summary: "Set objects" };
    };
    const change = await propose(context, { tool: "toy_set", args: {}, ttlMs, plan });
    await inFlight.write(context.instance, change.changeId, change);
    await appendRecord(context.instance, entryFor(change, "started"));
    return toy;
  }

  test("that was creating an object is unknown, and says what to check", async () => {
    const { files, context } = await interrupted({ new: { n: 1 } });
    await recover(context);
    expect(files.journal().at(-1)).toMatchObject({
      status: "unknown",
      error: { message: expect.stringContaining("It may have been created") },
    });
  });

  test("does not take back what was written while it waited", async () => {
    const { files, objects, faults, context, write } = await interrupted({ a: { n: 1 }, b: { n: 1 } });
    faults.read = down;
    await recover(context);
    delete faults.read;
    pass(10);
    await write({ a: { n: 1 } });
    pass(MINUTE);
    await recover(context);
    expect([...objects]).toEqual([["a", { n: 1 }]]);
    expect(files.journal().at(-1)).toMatchObject({ status: "unknown", recovered: true });
  });

  test("costs one process a timeout, and not each new one", async () => {
    const { faults, context } = await interrupted({ a: { n: 1 } });
    faults.read = vi.fn(() => (pass(30_000), down()));
    await recover(context);
    await (await newProcess()).asWriter(context, ["toy"], async () => {});
    expect(faults.read).toHaveBeenCalledTimes(1);
  });

  test("keeps the lease that it was made with", async () => {
    const { objects, context } = await interrupted({ a: { n: 1 } }, MINUTE);
    objects.set("a", { n: 1 });
    pass(2 * MINUTE);
    await recover(context);
    await expireLeases(context);
    expect(objects.size).toBe(0);
  });

  test("is not confused with a write that is under way", async () => {
    const { faults, context, write } = await start();
    faults.write = () => recover(context);
    expect((await write({ a: { n: 1 } })).applied).toBe(true);
  });
});
