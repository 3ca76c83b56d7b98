import { runCommand } from "../../host/run-command.js";
import type { Check } from "../../systems/system.js";
import { AGENT_KEY, sshCommand, type SshTarget } from "./target.js";

const MARK = "netwright-ran-a-command";

/** Asks for a harmless command. A confined key runs its wrapper instead, which ends with its input. */
export async function confinementCheck(target: SshTarget, timeoutMs: number): Promise<Check> {
  const { command, args } = sshCommand(target, `echo ${MARK}`);
  const { ok, stdout, output } = await runCommand([command, ...args], { env: process.env, timeoutMs });
  const name = "ssh key";
  if (stdout.includes(MARK)) {
    const detail = "The key that ssh used can run any command, so an agent with it can edit the guard.";
    const fix = target.identity
      ? 'Put this key in authorized_keys only with the options that "netwright wrapper install" prints, and name no other IdentityFile for this host in your SSH config.'
      : `Make a key for the agent, confine it as "netwright wrapper install" shows, and add --identity ${AGENT_KEY}.`;
    return { name, status: "warn", detail, fix };
  }
  if (ok) return { name, status: "ok", detail: "It is confined: the host runs the wrapper in place of any command." };
  const detail = `Whether it is confined is not known: ${output.slice(-300)}`;
  return { name, status: "warn", detail, fix: "Run this check again." };
}
