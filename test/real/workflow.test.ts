import { execa } from "execa";
import { expect, test } from "vitest";
import { condaPackage } from "./support/packages.js";
import { expectedServer, providedProgram } from "./support/servers.js";

const micromamba = await providedProgram("micromamba");
const actionlint =
  micromamba && (await expectedServer("actionlint", () => condaPackage(micromamba.path, "actionlint", "1.7.12")));

test.skipIf(!actionlint)("actionlint accepts the GitHub workflow", async () => {
  const result = await execa(actionlint.bin("actionlint"), [".github/workflows/ci.yml"], { reject: false });
  expect(result).toMatchObject({ exitCode: 0, stdout: "" });
});
