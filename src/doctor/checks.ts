import { existsSync } from "node:fs";
import type { Context } from "../changes/context.js";
import { guardOf } from "../changes/guard/guard.js";
import { verifyJournal } from "../changes/journal/verify.js";
import { type Instance, SETTINGS_FILE } from "../instance/instance.js";
import { isVaultConfigured } from "../secrets/vault-convention.js";
import { attempt } from "../systems/check.js";
import { configuredSystems } from "../systems/registry.js";
import type { Check, System } from "../systems/system.js";
import { adoptionChecks } from "./adoption-checks.js";
import { fileChecks } from "./file-checks.js";
import { guardChecks } from "./guard-checks.js";
import { leaseChecks } from "./lease-checks.js";
import { notifyChecks } from "./notify-checks.js";
import { permissionChecks } from "./permission-checks.js";
import { recordChecks } from "./record-checks.js";
import { secretChecks } from "./secret-checks.js";
import { serveChecks } from "./serve-checks.js";

async function settingsChecks(instance: Instance): Promise<Check[]> {
  const name = "settings";
  const { readOnly, approval } = guardOf(instance);
  if (!existsSync(instance.dir)) {
    const fix = 'Run "netwright init", or name the instance with --instance.';
    return [{ name, status: "warn", detail: `There is no instance at ${instance.dir}; the defaults apply.`, fix }];
  }
  const source = existsSync(instance.path(SETTINGS_FILE)) ? instance.path(SETTINGS_FILE) : "The defaults";
  return [{ name, status: "ok", detail: `${source}: ${readOnly ? "read-only" : `${approval} approval`}.` }];
}

async function journalChecks(instance: Instance): Promise<Check[]> {
  const { records, problem, onlyArchivesMissing } = await verifyJournal(instance);
  if (!problem) return [{ name: "journal", status: "ok", detail: `Intact; records: ${records}.` }];
  if (onlyArchivesMissing) {
    const fix = "Put the archived files back to have them listed and checked.";
    return [{ name: "journal", status: "warn", detail: problem, fix }];
  }
  const fix = "Compare state/audit.jsonl with a backup, and find out who changed it.";
  return [{ name: "journal", status: "fail", detail: problem, fix }];
}

/**
 * Every check of an instance. One that throws becomes a failed check, and the others still run. Of the systems,
 * only those that are `visible` to the caller are checked.
 */
export async function runChecks(context: Context, systems: readonly System[], visible = systems): Promise<Check[]> {
  const { instance } = context;
  const sectionFix = (section: string): string => `Correct the "${section}" section of netwright.yaml.`;
  const ofSystem = (system: System): Promise<Check[]> =>
    attempt(system.name, sectionFix(system.section), async () => (await (await system.load()).checks?.(context)) ?? []);
  const ofVault = async (): Promise<Check[]> => (await import("./vault-checks.js")).vaultChecks(instance);
  const groups = await Promise.all([
    attempt("settings", sectionFix("guard"), async () => [
      ...(await settingsChecks(instance)),
      ...(await guardChecks(instance)),
    ]),
    existsSync(instance.dir)
      ? attempt("permissions", "Check the folder's owner.", () => permissionChecks(instance))
      : [],
    attempt("journal", "Check that this user can read the state folder.", () => journalChecks(instance)),
    attempt("records", "Check that this user can read the state folder.", () => recordChecks(instance)),
    attempt("overdue", "Delete that file.", () => leaseChecks(instance)),
    attempt("managed files", "Check that this user can read the state folder.", () =>
      fileChecks(instance, configuredSystems(visible, instance)),
    ),
    attempt("notify", "Correct that line of netwright.yaml.", () => notifyChecks(instance)),
    attempt("serve", sectionFix("serve"), () => serveChecks(instance)),
    isVaultConfigured(instance) ? attempt("vault", sectionFix("vault"), ofVault) : [],
    attempt("discovery", sectionFix("discovery"), () => adoptionChecks(instance, systems)),
    secretChecks(instance),
    ...visible.filter((system) => system.features(instance).length > 0 || system.needsKeeper?.(instance)).map(ofSystem),
  ]);
  return groups.flat();
}
