import { expect, test } from "vitest";
import { z } from "zod";
import { approve, pendingApprovals, reject } from "../../src/changes/approvals.js";
import { defineKind } from "../../src/changes/kind.js";
import { planUndo, requireRevision } from "../../src/changes/undo.js";
import { runWrite } from "../../src/changes/write-path.js";
import { Failure } from "../../src/errors.js";
import { openInstance } from "../../src/instance/instance.js";
import { newInstance } from "../support/instance.js";

/** A system whose objects say how it should treat them. */
async function start(guard = {}) {
  const files = newInstance({ guard });
  const objects = new Map();
  const kind = defineKind({
    name: "toy.object",
    ref: z.string(),
    state: z.record(z.string(), z.unknown()),
    label: (name) => `object ${name}`,
    read: async (name) => objects.get(name) ?? null,
    async write({ ref, after }) {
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
      risks: after?.public ? ["It is public."] : [],
      irreversible: after?.final ? "It is final." : undefined,
    }),
  });
  const open = async () => ({
    instance: await openInstance(files.dir, {}, ["guard"]),
    actor: { user: "tester", via: "test" },
    registry: { kind: async () => kind },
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
  return { files, objects, context, open, write, undo };
}

const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

test("a risky change needs confirming, and so does an undo that deletes", async () => {
  const { objects, write, undo } = await start();
  const asked = await failure(write({ a: { public: true } }));
  expect(asked).toMatchObject({ code: "confirmation_required", details: { diff: "=== add object a\n+public: true" } });
  expect(objects.size).toBe(0);
  const { changeId } = await write({ a: { public: true } }, { confirm: true });
  expect((await failure(undo(changeId))).message).toContain("It deletes object a.");
});

test.each(["refused", "timesOut", "broken"])(
  "when the last write is %s, the earlier ones are rolled back",
  async (fault) => {
    const { files, objects, write } = await start();
    objects.set("a", { n: 1 });
    const error = await failure(write({ a: { n: 2 }, b: { n: 3 }, c: { [fault]: true } }));
    expect(error.details.rolledBack).toBe(true);
    expect([...objects]).toEqual([["a", { n: 1 }]]);
    expect(files.journal().map(({ status }) => status)).toEqual(["started", "rolled_back"]);
  },
);

test("what cannot be rolled back is named, and the outcome is unknown", async () => {
  const { files, write } = await start();
  const error = await failure(write({ a: { final: true }, b: { broken: true } }, { confirm: true }));
  expect(error).toMatchObject({
    message: expect.stringContaining("object a: It is final."),
    details: { rolledBack: false },
  });
  expect(files.journal().at(-1).status).toBe("unknown");
});

test("an irreversible change says so first, takes no lease and refuses an undo", async () => {
  const { write, undo } = await start();
  expect((await failure(write({ a: { final: true } }))).message).toContain("It cannot be undone");
  expect((await failure(write({ a: { final: true } }, { confirm: true, ttlMs: 1000 }))).code).toBe("invalid_input");
  const { changeId } = await write({ a: { final: true } }, { confirm: true });
  expect((await failure(undo(changeId, { confirm: true }))).message).toContain("It is final.");
});

test("an edit made between plan and apply is never overwritten", async () => {
  const { objects, write } = await start();
  const error = await failure(write({ a: { n: 1 } }, {}, () => objects.set("a", { theirs: true })));
  expect(error.code).toBe("conflict");
  expect(objects.get("a")).toEqual({ theirs: true });
});

test("an innocent edit cannot quietly make a risky lease permanent", async () => {
  const { write } = await start();
  await write({ a: { public: true } }, { confirm: true, ttlMs: 3_600_000 });
  expect((await failure(write({ a: { n: 1 } }))).message).toContain("will no longer undo itself");
});

test("secrets are masked in the diff and the journal, and a change to one shows", async () => {
  const { files, write } = await start();
  await write({ a: { password: "first-canary", url: "https://user:url-canary@db.test/" } });
  const { diff } = await write({ a: { password: "second-canary" } });
  expect(diff).toContain("**** (changed)");
  expect(diff + files.read("state/audit.jsonl")).not.toContain("canary");
});

test("an approval applies that exact change, once", async () => {
  const { files, objects, context, write } = await start({ approval: "human" });
  await write({ safe: { n: 1 } });
  const ask = async (n) => failure(write({ a: { public: true, n } }, { confirm: true }));
  const { code, details } = await ask(1);
  expect(code).toBe("approval_pending");
  expect((await ask(1)).details.changeId).toBe(details.changeId);
  const other = (await ask(2)).details.changeId;
  expect(objects.has("a")).toBe(false);

  await approve(context, details.changeId);
  expect(objects.get("a")).toEqual({ public: true, n: 1 });
  expect(files.journal().at(-1)).toMatchObject({ status: "applied", approvedBy: { user: "tester" } });
  expect((await failure(approve(context, other))).code, "it was planned against another state").toBe("conflict");
  objects.delete("a");
  expect((await failure(approve(context, details.changeId))).code).toBe("not_found");
  expect(await pendingApprovals(context.instance)).toEqual([]);
});

test("a rejected change, or one planned under another guard, is never applied", async () => {
  const { files, objects, context, open, write } = await start({ approval: "human" });
  const ask = async (name) => (await failure(write({ [name]: { public: true } }, { confirm: true }))).details.changeId;
  const [first, second] = [await ask("a"), await ask("b")];
  await reject(context, first);
  expect((await failure(approve(context, first))).message).toContain("rejected");
  files.configure({ guard: { approval: "human", readOnly: true } });
  expect((await failure(approve(await open(), second))).message).toContain("the guard has changed");
  expect(objects.size).toBe(0);
});
