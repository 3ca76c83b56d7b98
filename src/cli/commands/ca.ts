import { existsSync } from "node:fs";
import { homedir } from "node:os";
import type { Command } from "commander";
import { Failure } from "../../errors.js";
import { shellLine } from "../../formats/shell-word.js";
import { runCommand } from "../../host/run-command.js";
import type { Instance } from "../../instance/instance.js";
import { authorityPaths, readAuthorityCertificate } from "../../systems/proxy/authority-files.js";
import { trustStores } from "../../systems/proxy/trust-store.js";
import { runtimeOf } from "../options.js";
import { print, printJson } from "../output.js";

/** Long enough to type a password. */
const COMMAND_MS = 300_000;

async function ensureAuthority(instance: Instance): Promise<void> {
  await (await import("../../systems/proxy/authority.js")).ensureAuthority(instance);
}

async function changeTrust(instance: Instance, direction: "trust" | "untrust", dryRun: boolean): Promise<void> {
  if (direction === "trust") await ensureAuthority(instance);
  const path = authorityPaths(instance).certificate;
  const certificate = await readAuthorityCertificate(instance);
  if (!certificate)
    throw new Failure("not_found", `${path} does not exist, so there is no CA to remove from the trust stores.`);
  const stores = trustStores({ platform: process.platform, home: homedir(), exists: existsSync }, path, certificate);
  if (stores.length === 0) {
    throw new Failure("not_found", "No supported trust store was found on this machine.", `Import ${path} by hand.`);
  }
  for (const store of stores) {
    const prefix = store.needsRoot && process.getuid?.() !== 0 ? ["sudo"] : [];
    for (const argv of store[direction].map((command) => [...prefix, ...command])) {
      print(shellLine(argv));
      const result = dryRun ? undefined : await runCommand(argv, { timeoutMs: COMMAND_MS });
      if (!result || result.ok) continue;
      const reason = result.missing ? `${argv[0]} is not installed.` : result.output;
      throw new Failure("unavailable", `Changing ${store.name} failed: ${reason}`, "--dry-run lists every command.");
    }
    if (!dryRun) print(`The local CA is ${direction === "trust" ? "now" : "no longer"} in ${store.name}.`);
  }
}

export function register(program: Command): void {
  const ca = program.command("ca").description("find or trust the CA that signs the gateway's certificates");
  ca.command("path")
    .description("print the path of the CA's certificate, making the CA if there is none")
    .option("--json", "print JSON")
    .action(async ({ json }: { json?: boolean }, command: Command) => {
      const instance = await runtimeOf(command).instance();
      await ensureAuthority(instance);
      const { certificate } = authorityPaths(instance);
      if (json) printJson({ caCertificate: certificate });
      else print(certificate);
    });
  for (const [direction, description] of [
    ["trust", "add the CA to this machine's trust stores; it can sign only local names, such as *.test"],
    ["untrust", "take the CA out of them"],
  ] as const) {
    ca.command(direction)
      .description(description)
      .option("--dry-run", "only print the commands")
      .action(async ({ dryRun = false }: { dryRun?: boolean }, command: Command) =>
        changeTrust(await runtimeOf(command).instance(), direction, dryRun),
      );
  }
}
