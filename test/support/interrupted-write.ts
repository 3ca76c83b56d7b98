import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { expect } from "vitest";
import { parse } from "yaml";
import { heldPort } from "./held-port.js";
import { BIN, type TestInstance } from "./instance.js";

const port = await heldPort();

/** Runs one tool in a process that meets a fault (see fault.mjs). Undefined when the process was killed. */
export function callWithFault(instance: TestInstance, fault: string, tool: string, args: object) {
  const argv = ["--import", resolve(import.meta.dirname, "fault.mjs"), BIN, "call", tool, JSON.stringify(args)];
  return new Promise<any>((done) => {
    execFile(process.execPath, argv, { env: { ...instance.env, FAULT: fault } }, (_error, stdout) =>
      done(stdout ? JSON.parse(stdout) : undefined),
    );
  });
}

export const addBoth = (name: string) => ({
  changes: ["a", "b"].map((part) => ({ tool: "add_service", args: { host: `${name}-${part}.test`, port } })),
});

/** After a fresh start: the chain is whole, every intent has an outcome, and the file has exactly the applied changes. */
export async function expectJournalAgreesWithFile(instance: TestInstance): Promise<string[]> {
  expect(await instance.cli("audit", "verify")).toMatchObject({ code: 0, stderr: "" });
  const journal = existsSync(instance.path("state/audit.jsonl")) ? instance.journal() : [];
  const outcomes = [...new Map(journal.map((record) => [record.changeId, record])).values()];
  expect(outcomes.filter(({ status }) => status === "started" || status === "unknown")).toEqual([]);
  const recorded = outcomes
    .filter(({ status }) => status === "applied")
    .flatMap(({ summary }) => summary.match(/[\w-]+\.test/g));
  const services = existsSync(instance.path("services.yaml")) ? parse(instance.read("services.yaml")).services : [];
  const stored = services.map(({ host }) => host);
  expect(stored.toSorted()).toEqual(recorded.toSorted());
  return stored;
}
