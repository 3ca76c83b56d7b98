import { statSync } from "node:fs";
import { expect, test } from "vitest";
import { connect } from "../support/agent.js";
import { heldPort } from "../support/held-port.js";
import { newInstance } from "../support/instance.js";

const port = await heldPort();

async function withChanges(count) {
  const instance = newInstance();
  const agent = await connect(instance);
  for (let n = 0; n < count; n++) await agent.call("add_service", { host: `s${n}.test`, port });
  return { instance, agent };
}

test("verify names the line that was edited, removed, moved or cut off", async () => {
  const { instance, agent } = await withChanges(3);
  const lines = instance.read("state/audit.jsonl").split(/(?<=\n)/);
  const tampered = [
    [lines.with(1, lines[1].replace("s0.test", "s9.test")), "audit.jsonl:2: this record was edited"],
    [lines.toSpliced(2, 1), "audit.jsonl:3: a record before this one is missing"],
    [lines.with(2, lines[3]).with(3, lines[2]), "audit.jsonl:3:"],
    [lines.with(3, "oops\n"), "audit.jsonl:4: this line is not a journal record"],
    [lines.slice(0, 4), "6 records were written"],
  ];
  for (const [edited, problem] of tampered) {
    instance.write("state/audit.jsonl", edited.join(""));
    expect(await instance.cli("audit", "verify")).toMatchObject({ code: 1, stderr: expect.stringContaining(problem) });
  }
  await agent.call("add_service", { host: "later.test", port });
  expect((await instance.cli("audit", "verify")).code, "a later write does not hide the cut").toBe(1);
});

test("a change is recorded with its actor, in files that only the owner reads", async () => {
  const instance = newInstance(undefined, { SSH_CONNECTION: "192.0.2.7 50000 192.0.2.1 22" });
  const agent = await connect(instance);
  const { changeId, diff } = await agent.call("add_service", { host: "api.test", port });
  expect(instance.journal().map(({ status }) => status)).toEqual(["started", "applied"]);
  expect(await agent.call("audit_get", { changeId })).toMatchObject({
    tool: "add_service",
    args: { host: "api.test", port },
    diff,
    undoable: true,
    actor: { via: "stdio", client: "test-agent", sshPeer: "192.0.2.7", user: expect.any(String) },
  });
  for (const file of ["state/audit.jsonl", `state/revisions/${changeId}.json`]) {
    expect(statSync(instance.path(file)).mode & 0o777).toBe(0o600);
  }
  expect((await instance.cli("audit", "show", changeId)).stdout).toContain(`+target: http://localhost:${port}`);
  expect((await agent.error("audit_get", { changeId: "../../netwright" })).code).toBe("not_found");
});

test("the list pages newest first, with true totals under a filter", async () => {
  const { instance, agent } = await withChanges(5);
  await agent.error("add_service", { host: "google.com", port });
  const summaries = [];
  let cursor;
  do {
    const page = await agent.call("audit_list", { limit: 2, status: "applied", cursor });
    expect(page.total).toBe(5);
    summaries.push(...page.items.map(({ summary }) => summary));
    cursor = page.nextCursor;
  } while (cursor);
  expect(summaries).toEqual([4, 3, 2, 1, 0].map((n) => `Route s${n}.test to localhost:${port}`));
  expect(await agent.call("audit_list", { limit: 1 })).toMatchObject({ total: 6, items: [{ status: "refused" }] });
  expect((await agent.call("audit_list", { text: "S3.TEST" })).total).toBe(1);
  expect((await agent.call("audit_list", { since: "2999-01-01" })).total).toBe(0);
  expect(JSON.parse((await instance.cli("audit", "list", "--json", "--limit", "4")).stdout).items).toHaveLength(4);
});

test("an agent's text cannot steer the terminal of the person who reads the journal", async () => {
  const { instance, agent } = await withChanges(0);
  await agent.error("add_service", { "\u001b[2J": 1 });
  const { stdout } = await instance.cli("audit", "list");
  expect(stdout).toContain("\\u001b[2J");
  expect(stdout).not.toContain("\u001b");
});
