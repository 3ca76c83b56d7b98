import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { shellLine } from "../../../src/formats/shell-word.js";
import { newInstance } from "../../support/instance.js";
import { type ScriptedCall, startMockModel } from "./mock-model.js";
import { requireNamespaces, startNamespace } from "./namespace.js";
import { npmPackage } from "./packages.js";
import { expectedServer } from "./servers.js";

const client = (title: string, name: string, version: string) =>
  expectedServer(title, () => requireNamespaces().then(() => npmPackage(name, version)));
export const claude = await client("Claude Code", "@anthropic-ai/claude-code", "2.1.353");
export const codex = await client("Codex", "@openai/codex", "0.177.3");

/** A machine with a home and a project of its own, no variables, and a network in which there is only the model. */
export async function laptop(script: ScriptedCall[]) {
  const files = newInstance();
  const [home, project, bin] = ["home", "project", "bin"].map((folder) => {
    files.write(`${folder}/.keep`, "");
    return files.path(folder);
  });
  const network = await startNamespace(files.dir);
  onTestFinished(network.stop);
  const model = await startMockModel(script);
  await network.admit(model.port);
  const env = {
    HOME: home,
    PATH: `${bin}:${dirname(process.execPath)}:/usr/bin:/bin`,
    NETWRIGHT_DISCOVERY_ROOT: home,
    ANTHROPIC_BASE_URL: `http://127.0.0.1:${model.port}`,
    ANTHROPIC_AUTH_TOKEN: "dummy",
    CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC: "1",
    // Claude Code's default, which it drops when the API is not Anthropic's own.
    ENABLE_TOOL_SEARCH: "true",
    MOCK_KEY: "dummy",
  };
  const variables = Object.entries(env).map((pair) => pair.join("="));
  const install = (name: string, ...words: string[]) =>
    files.write(`bin/${name}`, `#!/bin/sh\nexec ${shellLine(words)} "$@"\n`, 0o755);
  install("netwright", process.execPath, join(process.cwd(), "dist/netwright.js"));
  // The package's own command is put in place by an install script, and none runs here.
  if (claude)
    install("claude", join(claude.root, `node_modules/@anthropic-ai/claude-code-linux-${process.arch}/claude`));
  if (codex) install("codex", codex.bin("codex"));
  const shell = (line: string) => network.run("env", ["-i", "-C", project, ...variables, "/bin/sh", "-c", line]);
  return { files, home, model, network, install, shell };
}
