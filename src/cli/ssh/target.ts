import { posix, resolve } from "node:path";
import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { shellWord } from "../../formats/shell-word.js";
import { isSshHost, SSH_HOST_FORMS } from "../../formats/ssh-host.js";

export const WRAPPER_FILE = "start-mcp-stdio.sh";

/** A wrapper on another host. */
export interface SshTarget {
  /** An alias of the SSH config, `user@host` or `ssh://user@host:port`. */
  host: string;
  /** Its path there. A key with a forced command ignores it. */
  wrapper?: string;
  identity?: string;
  sshConfig?: string;
}

/** How an MCP client starts a server. */
export interface Launch {
  command: string;
  args: string[];
}

export type SshFlags = Omit<SshTarget, "host">;

export function withSshFlags(command: Command): Command {
  const absolute = (path: string): string => resolve(path);
  return command
    .option("--wrapper <path>", `the wrapper on the host (default: ~/.netwright/${WRAPPER_FILE})`)
    .option("--identity <file>", "the only SSH key to offer", absolute)
    .option("--ssh-config <file>", "an SSH config file, in place of ~/.ssh/config", absolute);
}

/** Beside `--ssh HOST`, `--instance` names a directory on that host. */
export function targetOf(host: string, flags: SshFlags & { instance?: string }): SshTarget {
  const { instance, identity, sshConfig, wrapper = instance && posix.join(instance, WRAPPER_FILE) } = flags;
  return { host, wrapper, identity, sshConfig };
}

export function sshLaunch({ host, wrapper, identity, sshConfig }: SshTarget, profile?: "core"): Launch {
  if (!isSshHost(host)) {
    throw new Failure("invalid_input", `"${host.slice(0, 100)}" is not an SSH host.`, `Give ${SSH_HOST_FORMS}.`);
  }
  // A shared connection was opened with some other key, and would run that key's command.
  const options = ["BatchMode=yes", "ConnectTimeout=10", "ServerAliveInterval=30", "ControlPath=none"];
  // The remote shell starts in the home directory.
  const path = wrapper?.replace(/^~\/|^(?!\/)/, "./") ?? `.netwright/${WRAPPER_FILE}`;
  return {
    command: "ssh",
    args: [
      "-T",
      ...(sshConfig ? ["-F", sshConfig] : []),
      ...(identity ? ["-i", identity, "-o", "IdentitiesOnly=yes"] : []),
      ...options.flatMap((option) => ["-o", option]),
      host,
      shellWord(path) + (profile ? ` --profile ${profile}` : ""),
    ],
  };
}
