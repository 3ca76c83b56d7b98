import { expect, test } from "vitest";
import { failure, start } from "./toy-system.js";

/** Objects are named `<program>/<name>`. */
async function startWithPrograms() {
  const toy = await start();
  const events = [];
  toy.faults.write = (name) => void events.push(`write ${name}`);
  toy.kind.activation = {
    program: (name) => name.split("/")[0],
    async run(steps) {
      events.push(`activate ${steps.map(({ ref }) => ref).join(" ")}`);
      return { live: !steps.some(({ after }) => after?.stopped) };
    },
  };
  const { verify } = toy.kind;
  toy.kind.verify = (step) => (events.push(`verify ${step.ref}`), verify(step));
  return { ...toy, events };
}

test("each program is activated once, after its last write, and then each of its steps is verified", async () => {
  const { write, events } = await startWithPrograms();
  expect(await write({ "a/1": {}, "b/1": {}, "a/2": {} })).toMatchObject({ live: true });
  expect(events.join(", ")).toBe(
    "write a/1, write b/1, activate b/1, verify b/1, write a/2, activate a/1 a/2, verify a/1, verify a/2",
  );
});

test("a rollback activates each program once more", async () => {
  const { write, events, objects } = await startWithPrograms();
  expect((await failure(write({ "a/1": {}, "a/2": { broken: true }, "a/3": {} }))).details.rolledBack).toBe(true);
  expect(events.filter((event) => event.startsWith("activate"))).toEqual([
    "activate a/1 a/2 a/3",
    "activate a/3 a/2 a/1",
  ]);
  expect(objects.size).toBe(0);
});

test("nothing is verified against a program that has not loaded the change", async () => {
  const { write, events } = await startWithPrograms();
  expect(await write({ "a/1": { stopped: true } })).toMatchObject({ applied: true, live: false });
  expect(events).toEqual(["write a/1", "activate a/1"]);
});
