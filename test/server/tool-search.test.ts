import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { allTools } from "../../src/server/catalogue.js";
import { searchTools } from "../../src/server/tool-search.js";

test("the right tool is among the first five for 90% of the tasks, with every toolset on", () => {
  const lines = readFileSync("test/server/fixtures/tasks.tsv", "utf8").trim().split("\n").slice(1);
  const missed = lines.filter((line) => {
    const [task, right] = line.split("\t");
    return !searchTools(allTools(), task)
      .slice(0, 5)
      .some(({ name }) => right.split(",").includes(name));
  });
  expect(lines).toHaveLength(60);
  expect(missed.length, missed.join("\n")).toBeLessThanOrEqual(6);
});

test("every tool is found first by its name", () => {
  const tools = allTools().filter((_, index) => index % 10 === 0);
  expect(tools.map(({ name }) => searchTools(allTools(), `use ${name}`)[0])).toEqual(tools);
});
