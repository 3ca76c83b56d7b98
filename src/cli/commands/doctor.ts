import { basename } from "node:path";
import { type Command, Option } from "commander";
import { runChecks } from "../../doctor/checks.js";
import { sendTests } from "../../doctor/notify-checks.js";
import { unitChecks } from "../../doctor/release-checks.js";
import { fleetSettings } from "../../instance/fleet-settings.js";
import type { Runtime } from "../../server/runtime.js";
import { attempt, failed, tally, checkOf } from "../../systems/check.js";
import type { Check } from "../../systems/system.js";
import { SYSTEMS } from "../../tools/domains.js";
import { printChecks } from "../check-list.js";
import { entryChecks } from "../client/own-entry.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";
import { showingProgress } from "../progress.js";
import { remoteChecks } from "../ssh/remote-checks.js";
import { type Remote, withRemote } from "../ssh/remote.js";
import { confinementCheck } from "../ssh/shell-check.js";
import { type SshFlags, sshLaunch, type SshTarget, targetOf, withSshFlags } from "../ssh/target.js";
import { timeoutFlag } from "../ssh/timeout-flag.js";
import { isApprover, outdatedWrapperChecks, reinstallAdvice } from "../wrapper/checks.js";
import { installedWrappers } from "../wrapper/script.js";

interface Flags extends SshFlags {
  instance?: string;
  ssh?: string;
  timeout: number;
  notify?: boolean;
  json?: boolean;
}

async function handshake(name: string, remote: Remote): Promise<{ check: Check; tools: string[] }> {
  const tools = await remote.toolNames();
  return { tools, check: { name, status: "ok", detail: `netwright ${remote.version} offers ${tools.length} tools.` } };
}

/** Runs it as sshd would: without this shell's variables. */
async function wrapperChecks(wrapper: string, timeoutMs: number): Promise<Check[]> {
  const outdated = await outdatedWrapperChecks(wrapper);
  if (outdated.length > 0 || isApprover(wrapper)) return outdated;
  const name = basename(wrapper);
  const launch = { command: wrapper, args: [], env: { PATH: "/usr/bin:/bin" } };
  return attempt(name, await reinstallAdvice(wrapper), () =>
    withRemote(launch, timeoutMs, async (remote) => [(await handshake(name, remote)).check]),
  );
}

async function localChecks(runtime: Runtime, { timeout: timeoutMs, notify }: Flags): Promise<Check[]> {
  const fix = "Correct that line of netwright.yaml.";
  return attempt("settings", fix, async () => {
    const context = await runtime.context(runtime.actor("cli"));
    const checks = await runChecks(context, SYSTEMS);
    if (notify) checks.push(...(await attempt("notify", fix, () => sendTests(context.instance))));
    if (context.instance.has("fleet")) {
      const hosts = async (): Promise<Check[]> => [
        { name: "fleet", status: "ok", detail: `${fleetSettings(context.instance).hosts.length} hosts are listed.` },
      ];
      checks.push(...(await attempt("fleet", fix, hosts)));
    }
    for (const wrapper of await installedWrappers(runtime.dir))
      checks.push(...(await wrapperChecks(wrapper, timeoutMs)));
    return [...checks, ...(await unitChecks(context.instance)), ...(await entryChecks(runtime.dir))];
  });
}

async function sshChecks(target: SshTarget, timeoutMs: number): Promise<Check[]> {
  const checks: Check[] = [];
  await withRemote(sshLaunch(target), timeoutMs, async (remote) => {
    const { check, tools } = await handshake(`ssh ${target.host}`, remote);
    checks.push(check);
    if (tools.includes("doctor")) return void checks.push(...(await remoteChecks(remote)));
    const fix = 'Run "netwright doctor" on the host, or add core to the wrapper\'s --toolsets.';
    checks.push(
      checkOf("doctor", "The host's wrapper does not offer the doctor tool, so its checks did not run.", fix),
    );
  }).catch((error: unknown) => {
    const name = checks.length > 0 ? "doctor" : `ssh ${target.host}`;
    checks.push(failed(name, error, 'Run "netwright doctor" on the host.'));
  });
  if (checks[0]?.status === "ok") checks.splice(1, 0, await confinementCheck(target, timeoutMs));
  return checks;
}

export function register(program: Command): void {
  const doctor = program
    .command("doctor")
    .description("check the instance and its systems, and name the fix for each failure")
    .addOption(new Option("--notify", "also send a test to each receiver under notify:").conflicts("ssh"))
    .option("--ssh <host>", "check the instance on that host instead, through its wrapper");
  withSshFlags(doctor)
    .addOption(timeoutFlag())
    .option("--json", "print JSON")
    .action(async (_own: object, command: Command) => {
      const flags = command.optsWithGlobals<Flags>();
      const checks = await showingProgress("Running the checks", () =>
        flags.ssh === undefined
          ? localChecks(runtimeOf(command), flags)
          : sshChecks(targetOf(flags.ssh, flags), flags.timeout),
      );
      const counts = tally(checks);
      if (counts.failed > 0) process.exitCode = 1;
      if (flags.json) return printJson({ items: checks, total: checks.length, ...counts });
      printChecks(checks);
      print(`\nChecks: ${checks.length}. Failed: ${counts.failed}. Warnings: ${counts.warned}.`);
    });
}
