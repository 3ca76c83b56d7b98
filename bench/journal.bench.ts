import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { sealRecord } from "../src/changes/journal/journal.js";
import { connect } from "../test/support/agent.js";
import { TestInstance } from "../test/support/instance.js";
import { type Figure, timeInTurns } from "./figure.js";

/** An instance that has made half as many changes as its journal has records, each with its revision. */
async function withJournal(records: number) {
  const instance = new TestInstance();
  const agent = await connect(instance);
  const { changeId: first } = await agent.call("add_service", { host: "api.test", port: 1 });
  const revision = instance.read(`state/revisions/${first}.json`);
  const written = instance.journal();
  const lines = [instance.read("state/audit.jsonl")];
  const entries = written.map(
    ({ v: _v, seq: _seq, outcomes: _outcomes, ts: _ts, prev: _prev, hash: _hash, ...entry }) => entry,
  );
  let last = written.at(-1);
  for (let change = 1; change < records / 2; change++) {
    const changeId = `c${createHash("sha256").update(String(change)).digest("hex").slice(0, 12)}`;
    writeFileSync(instance.path(`state/revisions/${changeId}.json`), revision.replace(first, changeId));
    for (const entry of entries) {
      const { line, end } = sealRecord({ ...entry, changeId }, last);
      lines.push(line);
      last = end;
    }
  }
  instance.write("state/audit.jsonl", lines.join(""));
  const { stdout } = await instance.cli("audit", "verify");
  if (!stdout.includes(`${records} records`)) throw new Error(`The journal was not built right: ${stdout}`);
  return { instance, agent };
}

export default async function journal(): Promise<Figure[]> {
  const sizes = [await withJournal(1000), await withJournal(100_000)];
  const calls = {
    "a write": (agent, round) => agent.call("update_service", { host: "api.test", port: 2 + (round % 2) }),
    audit_list: (agent) => agent.call("audit_list"),
  };
  const figures: Figure[] = [];
  for (const [name, call] of Object.entries(calls)) {
    const [small, large] = await timeInTurns(
      sizes.map(
        ({ agent }) =>
          (round) =>
            call(agent, round),
      ),
      100,
    );
    figures.push(
      { name: `${name} with 100,000 journal records`, value: large, unit: "ms" },
      { name: "  against 1,000 records", value: large / small, unit: "×", target: { atMost: 1.5 } },
    );
  }
  for (const { instance } of sizes) await instance.remove();
  return figures;
}
