import { execa } from "execa";
import { expect, test } from "vitest";

test("the demo plays the main job over each transport", async () => {
  const { stdout } = await execa(process.execPath, ["--import", "tsx", "scripts/demo.ts"]);
  expect(stdout.match(/^Over .*/gm)).toEqual(["Over stdio", "Over Streamable HTTP", "Over SSE"]);
  expect(stdout).toContain("The journal is intact: 15 records.");
});
