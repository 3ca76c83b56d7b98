import { homedir } from "node:os";
import { join } from "node:path";
import type { Environment } from "../../instance/instance.js";

export const CURSOR_TOOL_LIMIT = 40;

/** Where a client reads its servers and its skills. */
export interface Place {
  config: string;
  skills?: string;
}

export interface McpClient {
  title: string;
  /** The key that holds the servers. */
  key: string;
  /** Its entries say `"type": "stdio"`. */
  typed: boolean;
  toolLimit?: number;
  /** Relative to the project. */
  project?: Place;
  user(env: Environment): Place;
}

function applicationData(env: Environment): string {
  if (process.platform === "win32") return env.APPDATA || join(homedir(), "AppData", "Roaming");
  if (process.platform === "darwin") return join(homedir(), "Library", "Application Support");
  return env.XDG_CONFIG_HOME || join(homedir(), ".config");
}

export const CLIENTS: Record<string, McpClient> = {
  "claude-code": {
    title: "Claude Code",
    key: "mcpServers",
    typed: true,
    project: { config: ".mcp.json", skills: ".claude/skills" },
    user: ({ CLAUDE_CONFIG_DIR: dir }) => ({
      config: join(dir || homedir(), ".claude.json"),
      skills: join(dir || join(homedir(), ".claude"), "skills"),
    }),
  },
  cursor: {
    title: "Cursor",
    key: "mcpServers",
    typed: false,
    toolLimit: CURSOR_TOOL_LIMIT,
    project: { config: ".cursor/mcp.json", skills: ".cursor/skills" },
    user: () => ({ config: join(homedir(), ".cursor", "mcp.json"), skills: join(homedir(), ".cursor", "skills") }),
  },
  vscode: {
    title: "VS Code",
    key: "servers",
    typed: true,
    project: { config: ".vscode/mcp.json", skills: ".github/skills" },
    user: (env) => ({
      config: join(applicationData(env), "Code", "User", "mcp.json"),
      skills: join(homedir(), ".copilot", "skills"),
    }),
  },
  "claude-desktop": {
    title: "Claude Desktop",
    key: "mcpServers",
    typed: false,
    user: (env) => ({ config: join(applicationData(env), "Claude", "claude_desktop_config.json") }),
  },
};

/** The name of a remote instance's entry: `netwright-edge-1` for `ops@edge-1.example.com`. */
export function entryName(host: string): string {
  const bare = host.replace(/^(.*@|ssh:\/\/)/, "");
  const short = /^[\d.]+(:|$)/.test(bare) ? bare : bare.replace(/\..*/, "");
  return `netwright-${short.replace(/\W+/g, "-").replace(/^-|-$/g, "") || "remote"}`;
}
