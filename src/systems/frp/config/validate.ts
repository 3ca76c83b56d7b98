import { Failure } from "../../../errors.js";
import { type DataPath, describePath, isRecord, valueAt } from "../../../formats/data.js";
import type { Verdict } from "../../../formats/validation.js";
import type { Instance } from "../../../instance/instance.js";
import { nounOf } from "../entries/facts.js";
import { type Fields, SECTIONS } from "../entries/keys.js";
import { clashes, entryFaults, whileDisabled } from "../entries/rules.js";
import { entryKey } from "../entries/state.js";
import { serverUserAdvice } from "../entries/visitors.js";
import { keysTooNew } from "../releases.js";
import type { Role } from "../role.js";
import { installedVersion, verifyWithBinary } from "../runtime/binary.js";
import { type Config, enabledEntries, isEnabled, loadConfig, placeOf } from "./config.js";
import { fault, type FrpFault, keyFaults } from "./faults.js";
import { FILE_SCHEMAS } from "./file-keys.js";
import type { ConfigFile, Entry } from "./file.js";
import { CLIENT_KEYS, SERVER_KEYS } from "./legacy-keys.js";
import { settingFaults } from "./setting-rules.js";
import { syntaxFaults } from "./syntax-rules.js";

export interface Validation extends Verdict {
  /** Whether frp's own `verify` ran too. */
  verifiedByBinary: boolean;
}

function strayKey(fields: Fields, role: Role, [key, ...rest]: DataPath): string | undefined {
  if (rest.length > 0) return undefined;
  const moved = Object.entries(role === "client" ? CLIENT_KEYS : SERVER_KEYS).find(([old]) => old === key)?.[1];
  if (moved) return `"${key}" is a key of the legacy INI format; here it is "${moved}".`;
  const value = fields[String(key)];
  if (role === "server" || !(valueAt(value, [0, "type"]) ?? valueAt(value, ["type"]))) return undefined;
  return `"${key}" looks like a proxy; each goes in the list [[proxies]], with name = "${key}".`;
}

function uncheckedKeys(unset: readonly DataPath[]): FrpFault[] {
  const why = "its template needs a variable that is not set in netwright's environment, or cannot be evaluated here";
  return unset.map((path) => fault("warning", path, `"${describePath(path)}" is unchecked: ${why}.`));
}

function tooNew(fields: Fields, version: string | undefined): FrpFault[] {
  return version ? keysTooNew(fields, version).map(({ key, message }) => fault("reading", key, message)) : [];
}

const placed = (each: FrpFault, place: string): FrpFault => ({ ...each, message: `${place}: ${each.message}` });

function fileFaults({ main, settings: { role } }: Config, file: ConfigFile, version?: string): FrpFault[] {
  const { fields, unset } = file.top;
  const maps = role === "client" ? SECTIONS.filter((section) => fields[section] != null) : [];
  const ofKeys = keyFaults(FILE_SCHEMAS[role], file.top, (path) => strayKey(fields, role, path));
  const faults = [
    // frp reads the settings of an included file, and then drops them.
    ...ofKeys.filter(({ refusedOn }) => file === main || refusedOn === "reading"),
    ...maps.map((key) =>
      fault(
        "reading",
        key,
        `"${key}" must be a list ([[${key}]] in TOML, "- name:" in YAML)${isRecord(fields[key]) ? ", not a map" : ""}.`,
      ),
    ),
    ...(file === main ? settingFaults(fields, role) : []),
    ...(file !== main && fields.includes
      ? [fault("warning", "includes", "Includes do not nest; this is ignored.")]
      : []),
    ...tooNew(fields, version),
    ...uncheckedKeys(unset),
  ];
  return [
    ...faults.map((each) => placed(each, `${file.name}:${file.lineOf(each.path)}`)),
    ...[...syntaxFaults(file), ...file.lineFaults].map(({ faultClass, line, message }) =>
      placed(fault(faultClass, [], message), `${file.name}:${line}`),
    ),
  ];
}

function inEntry({ file, section, index, name }: Entry, each: FrpFault): FrpFault {
  return placed(each, `${file.name}:${file.lineOf([section, index, ...each.path])}: ${nounOf(section)} "${name}"`);
}

/** Everything that can be told from the files and frp's version. Each message starts with file and line. */
export function faultsOf(config: Config, version?: string): FrpFault[] {
  const { main, entries } = config;
  const running = enabledEntries(config);
  const first = new Map(entries.toReversed().map((entry) => [entryKey(entry), entry]));
  const names = new Set(entries.map(({ name }) => name));
  const clashing = clashes(running);
  return [
    ...config.unreadable.map((message) => fault("reading", [], message)),
    ...config.files.flatMap((file) => fileFaults(config, file, version)),
    ...entries.flatMap((entry) => {
      const twin = first.get(entryKey(entry));
      const advice = serverUserAdvice(config, entry);
      const faults = [
        ...entryFaults(entry),
        ...(twin && twin !== entry ? [fault("reading", "name", `The name is also used at ${placeOf(twin)}.`)] : []),
        ...(advice ? [fault("warning", "serverName", advice)] : []),
        ...tooNew(entry.fields, version),
        ...uncheckedKeys(entry.unset),
      ];
      // Of a legacy file, frp does not even read the sections that are not to run.
      const eased = (each: FrpFault): FrpFault =>
        whileDisabled(main.syntax === "ini" ? { ...each, refusedOn: undefined } : each);
      return (isEnabled(config, entry) ? faults : faults.map(eased)).map((each) => inEntry(entry, each));
    }),
    ...running.flatMap((entry, index) => (clashing[index] ?? []).map((each) => inEntry(entry, each))),
    ...config.start
      .filter((name) => !names.has(name))
      .map((name) =>
        placed(
          fault("warning", "start", `"start" names "${name}", which is not in the file.`),
          `${main.name}:${main.lineOf(["start"])}`,
        ),
      ),
  ];
}

export function isRefusedByFrp(config: Config): boolean {
  return faultsOf(config).some(({ refusedOn }) => refusedOn);
}

export async function validate(instance: Instance): Promise<Validation> {
  let config: Config;
  try {
    config = await loadConfig(instance);
  } catch (error) {
    if (!(error instanceof Failure) || error.code !== "invalid_input") throw error;
    return {
      valid: false,
      errors: [[error.message, error.hint].join(" ").trim()],
      warnings: [],
      verifiedByBinary: false,
    };
  }
  const faults = faultsOf(config, await installedVersion(instance));
  const errors = faults.filter(({ level }) => level === "error").map(({ message }) => message);
  const warnings = faults.filter(({ level }) => level === "warning").map(({ message }) => message);
  const verdict = await verifyWithBinary(instance, config.main.path);
  if (verdict?.refusal && !faults.some(({ refusedOn }) => refusedOn)) {
    // Without the variables that frp's service has, its verdict is on another file than the one that frp reads.
    const blind = [config.main.top, ...config.entries].some(({ unset }) => unset.length > 0);
    (blind ? warnings : errors).push(`${config.main.name}: ${config.settings.program} verify: ${verdict.refusal}`);
  }
  if (config.main.syntax === "ini")
    warnings.push(`${config.main.name} is legacy INI, which is read-only here. "netwright frp migrate" converts it.`);
  return { valid: errors.length === 0, errors, warnings, verifiedByBinary: verdict !== undefined };
}
