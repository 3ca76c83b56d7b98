import { readFileSync } from "node:fs";
import type { Agent } from "../support/agent.js";

/** Asks `tool_search` for each task. A task is missed unless its tool is on the first page. */
export async function searchTasks(agent: Agent) {
  const lines = readFileSync("test/server/fixtures/tasks.tsv", "utf8").trim().split("\n").slice(1);
  const missed: string[] = [];
  let bytes = 0;
  for (const line of lines) {
    const [query, right] = line.split("\t");
    const result = await agent.call("tool_search", { query });
    bytes += Buffer.byteLength(JSON.stringify(result));
    if (!result.items.some(({ name }) => right.split(",").includes(name))) missed.push(line);
  }
  return { tasks: lines.length, missed, bytes: bytes / lines.length };
}
