import { spawnSync } from "node:child_process";
import { expect, test } from "vitest";
import { BIN, newInstance } from "../support/instance.js";

test.each([
  [["cli"], ["client"]],
  [["compl"], ["completion"]],
  [["--instance", "client", "client", "re"], ["remove"]],
  [["client", "add", "--user", "co"], ["codex"]],
  [["client", "add", "codex", "--pro"], ["--profile"]],
  [
    ["mcp", "--profile", ""],
    ["core", "compact"],
  ],
  [["call", "add_s"], ["add_service"]],
  [["call", "add_service", ""], []],
])("netwright %j completes to %j", async (words, expected) => {
  const { stdout } = await newInstance().cli("complete", "--", ...words);
  expect(stdout.split("\n").slice(0, -1)).toEqual(expected);
});

test.skipIf(spawnSync("bash", ["-c", ":"]).error)("bash completes with the printed script", async () => {
  const { stdout: script } = await newInstance().cli("completion", "bash");
  const typing = 'COMP_WORDS=(netwright client add claude); COMP_CWORD=3; _netwright; echo "${COMPREPLY[@]}"';
  const program = `netwright() { "$0" "${BIN}" "$@"; }\n${script}\n${typing}`;
  expect(spawnSync("bash", ["-c", program, process.execPath], { encoding: "utf8" }).stdout).toBe(
    "claude-code claude-desktop\n",
  );
});
