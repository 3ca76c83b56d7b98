import { homedir } from "node:os";
import { posix, resolve } from "node:path";
import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { shellWord } from "../../formats/shell-word.js";
import { isSshHost, SSH_HOST_FORMS } from "../../formats/ssh-host.js";
import type { Profile } from "../../server/access.js";

export const WRAPPER_FILE = "start-mcp-stdio.sh";
export const APPROVER_FILE = "start-approver.sh";
/** Where the printed lines expect the two keys on the laptop. ssh expands the tilde itself. */
export const AGENT_KEY = "~/.ssh/netwright";
export const APPROVER_KEY = "~/.ssh/netwright-approver";

/** A wrapper on another host. */
export interface SshTarget {
  /** An alias of the SSH config, `user@host` or `ssh://user@host:port`. */
  host: string;
  /** Its path there. A key with a forced command ignores it. */
  wrapper?: string;
  identity?: string;
  sshConfig?: string;
  /** A person is there, so ssh may ask for a passphrase. */
  interactive?: boolean;
}

/** How an MCP client starts a server. */
export interface Launch {
  command: string;
  args: string[];
}

export type SshFlags = Omit<SshTarget, "host" | "interactive">;

export function withSshFlags(command: Command, file = WRAPPER_FILE): Command {
  const absolute = (path: string): string => resolve(path.replace(/^~(?=\/)/, homedir));
  return command
    .option("--wrapper <path>", `the wrapper on the host (default: ~/.netwright/${file})`)
    .option("--identity <file>", "the only SSH key to offer", absolute)
    .option("--ssh-config <file>", "an SSH config file, in place of ~/.ssh/config", absolute);
}

/** For a command that was given no host. */
export function refuseSshFlags({ wrapper, identity, sshConfig }: SshFlags): void {
  if (wrapper ?? identity ?? sshConfig)
    throw new Failure("invalid_input", "--wrapper, --identity and --ssh-config need --ssh HOST.");
}

/** Beside `--ssh HOST`, `--instance` names a directory on that host. */
export function targetOf(host: string, flags: SshFlags & { instance?: string }, file = WRAPPER_FILE): SshTarget {
  const usual = file === WRAPPER_FILE ? undefined : `.netwright/${file}`;
  const { instance, identity, sshConfig, wrapper = instance ? posix.join(instance, file) : usual } = flags;
  return { host, wrapper, identity, sshConfig };
}

/** How to ask the host for a command, which its shell reads. */
export function sshCommand({ host, identity, sshConfig, interactive }: SshTarget, line: string): Launch {
  if (!isSshHost(host)) {
    throw new Failure("invalid_input", `"${host.slice(0, 100)}" is not an SSH host.`, `Give ${SSH_HOST_FORMS}.`);
  }
  const options = [
    // When the file of -i is missing, ssh falls back to the everyday keys, unless some IdentityFile is set.
    ...(identity ? ["IdentitiesOnly=yes", "IdentityFile=none"] : []),
    ...(interactive ? [] : ["BatchMode=yes"]),
    "ConnectTimeout=10",
    "ServerAliveInterval=30",
    // A shared connection was opened with some other key, and would run that key's command.
    "ControlPath=none",
  ];
  const files = [...(sshConfig ? ["-F", sshConfig] : []), ...(identity ? ["-i", identity] : [])];
  return { command: "ssh", args: ["-T", ...files, ...options.flatMap((option) => ["-o", option]), host, line] };
}

export function sshLaunch(target: SshTarget, profile?: Profile): Launch {
  // The remote shell starts in the home directory.
  const path = target.wrapper?.replace(/^~\/|^(?!\/)/, "./") ?? `.netwright/${WRAPPER_FILE}`;
  return sshCommand(target, shellWord(path) + (profile ? ` --profile ${profile}` : ""));
}
