import { z } from "zod";
import { Failure, ERROR_CODES } from "../../errors.js";

/** An error as another host sends it. A newer release may have codes that this one lacks. */
export const remoteFailure = z.object({
  code: z.enum(ERROR_CODES).catch("upstream_error"),
  message: z.string(),
  hint: z.string().optional(),
});

/** What ssh, the remote shell or the wrapper says, and the fix for it. The first match counts. */
const FIXES: [RegExp, string][] = [
  [/spawn ssh ENOENT/, "Install the OpenSSH client."],
  [/HOST IDENTIFICATION HAS CHANGED/, "Find out why the host's key changed before you replace it in known_hosts."],
  [/Host key verification failed/, "Connect once with ssh by hand, and compare the host's fingerprint."],
  [
    /Permission denied \(|Too many authentication failures/,
    "Add the key to authorized_keys on the host and pass it with --identity; one with a passphrase must be in ssh-agent.",
  ],
  [/Could not resolve hostname/, "Check the host's name, or its entry in your SSH config."],
  [
    /connect to host|timed out|kex_exchange_identification|Connection (closed|reset) by/,
    "Check that the host is up, and that sshd listens on that port.",
  ],
  [
    /No such file or directory|not found|Permission denied/,
    'Run "netwright wrapper install" on the host, and pass the path that it prints with --wrapper.',
  ],
];

/** Why a wrapper did not answer. `reason` is what the client saw, and is used when stderr says nothing. */
export function diagnose(stderr: string, reason: string): Failure {
  const lines = stderr.split(/[\r\n]+/).filter((line) => line.trim() !== "" && !/^(netwright: )?Warning:/.test(line));
  const last = (lines.findLast((line) => line.startsWith("netwright: ")) ?? lines.at(-1))?.trim().slice(0, 500);
  // The wrapper's own line is a sentence on what is wrong, then one on the fix.
  const [, problem, remedy] = /^netwright: (.*?\.) ([A-Z].*)$/.exec(last ?? "") ?? [];
  if (problem && remedy) return new Failure("unavailable", problem, `On the host: ${remedy}`);
  const fix = FIXES.find(([pattern]) => pattern.test(`${lines.join("\n")}\n${reason}`))?.[1];
  const fallback = "Run the wrapper by hand on the host: it should wait for input, and ask no questions.";
  return new Failure("unavailable", last ?? reason, fix ?? fallback);
}
