import { mkdirSync, renameSync, rmSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();
const JOURNAL = "state/audit.jsonl";

async function start() {
  const instance = newInstance();
  const agent = await connect(instance);
  const add = (name) => agent.call("add_service", { host: `${name}.test`, port });
  const audit = async (command) => JSON.parse((await instance.cli("audit", command, "--json")).stdout);
  return { instance, agent, add, audit };
}

test("lists, undo and verify work across archives, even with a cursor from before one", async () => {
  const { instance, agent, add, audit } = await start();
  expect(await audit("archive")).toEqual({});
  const changes = [await add("a"), await add("b")];
  const first = await audit("archive");
  changes.push(await add("c"), await add("d"));
  const listed = [];
  const page = async (args) => {
    const { items, nextCursor } = await agent.call("audit_list", { limit: 1, ...args });
    listed.push(...items.filter(({ tool }) => tool === "add_service").map(({ changeId }) => changeId));
    return nextCursor;
  };
  let cursor = await page({});
  await audit("archive");
  while (cursor) cursor = await page({ cursor });
  do cursor = await page({ cursor, tool: "add_service" });
  while (cursor);
  const ids = changes.map(({ changeId }) => changeId).toReversed();
  expect(listed).toEqual([...ids, ...ids]);
  expect(instance.journal()).toHaveLength(1);
  expect((await agent.call("audit_list")).total).toBe(6);
  expect((await agent.call("audit_get", { changeId: ids[3] })).undoable).toBe(true);
  await agent.call("change_undo", { changeId: ids[3] });
  expect(await audit("verify")).toEqual({ valid: true, records: 14 });

  const archive = first.file.slice(instance.dir.length + 1);
  instance.write(archive, instance.read(archive).replace("a.test", "z.test"));
  expect((await audit("verify")).problem).toMatch(
    /^audit-archive\/audit-0+1-0+5.jsonl:1: this record was edited[^:]*: 13/,
  );
  rmSync(first.file);
  expect((await agent.call("audit_list")).total).toBe(5);
  expect((await agent.call("doctor")).items).toContainEqual(
    expect.objectContaining({
      name: "journal",
      status: "warn",
      detail: expect.stringContaining("records 1 to 5 are missing"),
    }),
  );
});

test("after logrotate, verify says what is missing, checks the rest, and says how to mend it", async () => {
  const { instance, agent, add, audit } = await start();
  await add("a");
  renameSync(instance.path(JOURNAL), instance.path(`${JOURNAL}.1`));
  expect((await audit("verify")).problem).toContain("records 1 to 2 are missing");
  await add("b");
  await add("c");
  const whole = instance.read(JOURNAL);
  instance.write(JOURNAL, whole.replace("c.test", "z.test"));
  const { problem } = await audit("verify");
  expect(problem).toMatch(/audit.jsonl:1: records 1 to 2 are missing.* audit.jsonl:3: this record was edited/);

  instance.write(JOURNAL, whole);
  instance.write(/state\/\S+jsonl/.exec(problem)[0], instance.read(`${JOURNAL}.1`));
  expect(await audit("verify")).toEqual({ valid: true, records: 6 });
  expect((await agent.call("audit_list")).total).toBe(3);
});

test("a record that was written while the clock was behind hides no earlier change", async () => {
  const { instance, agent, add } = await start();
  await add("a");
  instance.clock.advance(-86_400_000);
  await instance.cli("call", "add_service", JSON.stringify({ host: "b.test", port }));
  instance.clock.advance(86_400_000);
  await add("c");
  const { items } = await agent.call("audit_list", { since: "1h" });
  expect(items.map(({ summary }) => summary.split(" ")[1])).toEqual(["c.test", "a.test"]);
});

test("a journal that cannot be opened is named, and nothing is changed", async () => {
  const { instance, agent } = await start();
  mkdirSync(instance.path(JOURNAL), { recursive: true });
  const named = {
    code: "unavailable",
    message: expect.stringMatching(`^The journal ${instance.path(JOURNAL)} .* is a folder`),
  };
  expect(await agent.error("add_service", { host: "a.test", port })).toMatchObject(named);
  expect(await agent.error("audit_list")).toMatchObject(named);
  expect((await agent.call("list_services")).total).toBe(0);
});
