import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { TestProject } from "vitest/node";

export interface Attendance {
  name: string;
  status: "ran" | "missing" | "not served";
  detail: string;
}

declare module "vitest" {
  interface ProvidedContext {
    attendanceFile: string;
  }
}

/** What no registry serves, or needs an account elsewhere, with what stands in for it in `npm test`. */
const NOT_SERVED = {
  Docker: "its engine needs a machine of its own; npm run test:vm holds test/fakes/docker.ts to it",
  ngrok: "its agent needs an account; test/fakes/ngrok.ts follows its API reference",
  OpenZiti: "test/fakes/ziti.ts follows its API document and its source",
  Tela: "test/fakes/tela.ts follows its source",
  zrok: "its agent needs an account; test/fakes/zrok.ts follows its source",
};

/** Collects what the test files declare, and closes the run with which servers ran and which could not be had. */
export default function summarise(project: TestProject) {
  const dir = mkdtempSync(join(tmpdir(), "netwright-real-"));
  const file = join(dir, "attendance.jsonl");
  writeFileSync(file, "");
  project.provide("attendanceFile", file);
  return () => {
    const lines = new Set(readFileSync(file, "utf8").split("\n").filter(Boolean));
    rmSync(dir, { recursive: true });
    const servers: Attendance[] = [...lines].sort().map((line) => JSON.parse(line));
    if (servers.length === 0) return;
    for (const [name, detail] of Object.entries(NOT_SERVED)) servers.push({ name, status: "not served", detail });
    const width = Math.max(...servers.map(({ name }) => name.length));
    const rows = servers.map(({ name, status, detail }) => `  ${name.padEnd(width)}  ${status.padEnd(10)}  ${detail}`);
    console.log(["Real servers", ...rows, ""].join("\n"));
  };
}
