import { expect, test } from "vitest";
import { allTools } from "../../src/server/catalogue.js";

const withoutWords = (schema) =>
  JSON.stringify(schema, (key, value) => (key === "description" && typeof value === "string" ? undefined : value));

// What was written against a release keeps working, so a line here may gain an optional argument and lose nothing.
test("each tool's schema is as it was pinned", async () => {
  const lines = allTools().map(
    ({ name, toolset, core, annotations, inputSchema }) =>
      `${name} ${toolset}${core ? " core" : ""} ${annotations.readOnlyHint ? "read" : "write"} ${withoutWords(inputSchema)}\n`,
  );
  await expect(lines.join("")).toMatchFileSnapshot("fixtures/tools.txt");
});
