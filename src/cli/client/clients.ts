import { existsSync, readdirSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import type { Environment } from "../../instance/instance.js";
import type { Launch } from "../ssh/target.js";

/** Where a client reads its servers and its skills. */
export interface Place {
  config: string;
  skills?: string;
}

export interface McpClient {
  title: string;
  /** The key that holds the servers. */
  key: string;
  entry(launch: Launch): Record<string, unknown>;
  /** What it would replace in an entry's words. */
  expands?: RegExp;
  /** How many tools it takes, its own and other servers' included. */
  toolLimit?: number;
  /** How long the entry's name and a tool's may be together, when that is less than the usual. */
  nameLimit?: number;
  /** What the user must know of an entry in a project. */
  projectNote?: string;
  /** Relative to the project. */
  project?(): Place;
  user(env: Environment): Place;
}

const configHome = (env: Environment): string => env.XDG_CONFIG_HOME || join(homedir(), ".config");

function applicationData(env: Environment): string {
  if (process.platform === "win32") return env.APPDATA || join(homedir(), "AppData", "Roaming");
  return process.platform === "darwin" ? join(homedir(), "Library", "Application Support") : configHome(env);
}

/** Claude Desktop from the Windows store reads a copy of the application data inside its package's own folder. */
function packagedData({ LOCALAPPDATA: local }: Environment): string | undefined {
  const packages = local && join(local, "Packages");
  if (!packages || !existsSync(packages)) return undefined;
  const folders = readdirSync(packages)
    .filter((name) => name.startsWith("Claude_"))
    .map((name) => join(packages, name, "LocalCache", "Roaming"));
  return folders.find((folder) => existsSync(join(folder, "Claude"))) ?? folders[0];
}

function opencodeFile(dir: string): string {
  return join(dir, existsSync(join(dir, "opencode.jsonc")) ? "opencode.jsonc" : "opencode.json");
}

const plain = (launch: Launch): Record<string, unknown> => ({ ...launch });
const typed = (launch: Launch): Record<string, unknown> => ({ type: "stdio", ...launch });

export const CLIENTS: Record<string, McpClient> = {
  "claude-code": {
    title: "Claude Code",
    key: "mcpServers",
    entry: typed,
    expands: /\$\{/,
    project: () => ({ config: ".mcp.json", skills: ".claude/skills" }),
    user: ({ CLAUDE_CONFIG_DIR: dir }) => ({
      config: join(dir || homedir(), ".claude.json"),
      skills: join(dir || join(homedir(), ".claude"), "skills"),
    }),
  },
  cursor: {
    title: "Cursor",
    key: "mcpServers",
    entry: plain,
    expands: /\$\{/,
    toolLimit: 40,
    nameLimit: 59,
    project: () => ({ config: ".cursor/mcp.json", skills: ".cursor/skills" }),
    user: () => ({ config: join(homedir(), ".cursor", "mcp.json"), skills: join(homedir(), ".cursor", "skills") }),
  },
  vscode: {
    title: "VS Code",
    key: "servers",
    entry: typed,
    expands: /\$\{/,
    toolLimit: 128,
    project: () => ({ config: ".vscode/mcp.json", skills: ".github/skills" }),
    user: (env) => ({
      config: join(applicationData(env), "Code", "User", "mcp.json"),
      skills: join(homedir(), ".copilot", "skills"),
    }),
  },
  "claude-desktop": {
    title: "Claude Desktop",
    key: "mcpServers",
    entry: plain,
    expands: /\$\{/,
    user: (env) => ({
      config: join(packagedData(env) ?? applicationData(env), "Claude", "claude_desktop_config.json"),
    }),
  },
  codex: {
    title: "Codex",
    key: "mcp_servers",
    // Without `required`, Codex begins its first turn before the server has listed its tools.
    entry: (launch) => ({ ...launch, required: true }),
    toolLimit: 128,
    projectNote: "Codex reads this file only once you trust the project; --user needs no trust.",
    project: () => ({ config: ".codex/config.toml", skills: ".agents/skills" }),
    user: ({ CODEX_HOME: dir }) => ({
      config: join(dir || join(homedir(), ".codex"), "config.toml"),
      skills: join(homedir(), ".agents", "skills"),
    }),
  },
  gemini: {
    title: "Gemini CLI",
    key: "mcpServers",
    entry: plain,
    expands: /\$[{\w]/,
    projectNote: "Gemini CLI reads this file only once you trust the folder.",
    project: () => ({ config: ".gemini/settings.json", skills: ".gemini/skills" }),
    user: ({ GEMINI_CLI_HOME: home }) => ({
      config: join(home || homedir(), ".gemini", "settings.json"),
      skills: join(home || homedir(), ".gemini", "skills"),
    }),
  },
  opencode: {
    title: "opencode",
    key: "mcp",
    entry: ({ command, args }) => ({ type: "local", command: [command, ...args] }),
    expands: /\{(env|file):/,
    toolLimit: 128,
    project: () => ({ config: opencodeFile("."), skills: ".opencode/skills" }),
    user: (env) => ({
      config: opencodeFile(join(configHome(env), "opencode")),
      skills: join(configHome(env), "opencode", "skills"),
    }),
  },
};

export const CLIENT_ALIASES: Record<string, string> = { "gemini-cli": "gemini" };
