import { Failure } from "../../../errors.js";
import { isLoopback } from "../../../formats/address.js";
import { type DataPath, describePath, isRecord, valueAt } from "../../../formats/data.js";
import type { Instance } from "../../../instance/instance.js";
import { nounOf, numberAt, textAt } from "../entries/facts.js";
import { type Fields, SECTIONS } from "../entries/keys.js";
import { clashes, entryFaults, type Fault, fault, keyFaults } from "../entries/rules.js";
import type { Role } from "../role.js";
import { verifyWithBinary } from "../runtime/binary.js";
import { type Config, isEnabled, loadConfig, placeOf } from "./config.js";
import { FILE_SCHEMAS } from "./file-keys.js";
import type { ConfigFile, Entry } from "./file.js";
import { CLIENT_KEYS, SERVER_KEYS } from "./legacy-keys.js";

export interface Finding {
  level: Fault["level"];
  /** Starts with file and line. */
  text: string;
}

export interface Validation {
  valid: boolean;
  errors: string[];
  warnings: string[];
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

function* settingFaults(fields: Fields, role: Role): Generator<Fault> {
  const has = (path: string): boolean => Boolean(valueAt(fields, path.split(".")));
  if (has("auth.token") && has("auth.tokenSource")) {
    yield fault("fatal", "auth.tokenSource", 'Give "auth.token" or "auth.tokenSource", not both.');
  }
  const source = textAt(fields, "auth", "tokenSource", "type");
  const oidc = role === "client" && textAt(fields, "auth", "method") === "oidc" && !has("auth.oidc.tokenSource");
  const required = [
    ...(has("auth.tokenSource")
      ? [`auth.tokenSource.${source === "exec" ? "exec.command" : source ? "file.path" : "type"}`]
      : []),
    ...(has("webServer.tls") ? ["webServer.tls.certFile", "webServer.tls.keyFile"] : []),
    ...(oidc ? ["auth.oidc.clientID", "auth.oidc.tokenEndpointURL"] : []),
    ...(has("virtualNet.address") ? ["featureGates.VirtualNet"] : []),
  ];
  for (const path of required.filter((each) => !has(each))) yield fault("fatal", path, `"${path}" is required.`);
  const [timeout = 0, interval = 0] = ["heartbeatTimeout", "heartbeatInterval"].map((key) =>
    numberAt(fields, "transport", key),
  );
  if (timeout > 0 && timeout < interval) {
    yield fault("fatal", "transport.heartbeatTimeout", '"transport.heartbeatTimeout" is shorter than the interval.');
  }
  const open = !isLoopback(textAt(fields, "webServer", "addr") ?? "127.0.0.1");
  if (
    has("webServer.port") &&
    (!has("webServer.password") || (open && textAt(fields, "webServer", "password") === "admin"))
  ) {
    const where = open ? "the network" : "this machine";
    yield fault(
      "warning",
      "webServer.port",
      `The web server has no password of its own: anyone on ${where} can use it.`,
    );
  }
  if (
    role === "server" &&
    !has("auth.token") &&
    !has("auth.tokenSource") &&
    textAt(fields, "auth", "method") !== "oidc"
  ) {
    yield fault("warning", "auth", 'Without "auth.token", anyone who reaches frps can open ports on it.');
  }
}

function* encodingFaults({ syntax, encoding, text }: ConfigFile): Generator<Fault> {
  if (encoding.charset !== "utf-8" || (encoding.bom && syntax !== "ini")) {
    yield fault("warning", "", "frp may refuse UTF-16 or a byte-order mark; save the file as plain UTF-8.");
  }
  if (syntax !== "json" || text.includes("{{") || text.trim() === "") return;
  try {
    JSON.parse(text);
  } catch {
    yield fault("fatal", "", "frp reads plain JSON, without comments or trailing commas.");
  }
}

function unsetFaults(unset: readonly DataPath[]): Fault[] {
  const message = (path: DataPath): string =>
    `"${describePath(path)}" is unchecked: its variable is not set in netwright's environment.`;
  return unset.map((path) => ({ level: "warning", path, message: message(path) }));
}

function inlineComments({ syntax, text, name }: ConfigFile): Finding[] {
  const lines = syntax === "ini" ? text.split("\n") : [];
  const numbers = lines.flatMap((line, index) => (/^[ \t]*[\w-]+[ \t]*=.*\s[#;]/.test(line) ? index + 1 : []));
  return numbers.map((line) => ({
    level: "warning",
    text: `${name}:${line}: frp reads this comment as part of the value.`,
  }));
}

function fileFindings({ main, settings: { role } }: Config, file: ConfigFile): Finding[] {
  const { fields, unset } = file.top;
  const maps = role === "client" ? SECTIONS.filter((section) => fields[section] != null) : [];
  const faults = [
    ...keyFaults(FILE_SCHEMAS[role], file.top, (path) => strayKey(fields, role, path)),
    ...maps.map((key) =>
      fault(
        "fatal",
        key,
        `"${key}" must be a list ([[${key}]] in TOML, "- name:" in YAML)${isRecord(fields[key]) ? ", not a map" : ""}.`,
      ),
    ),
    ...(file === main ? settingFaults(fields, role) : []),
    ...(file !== main && fields.includes
      ? [fault("warning", "includes", "Includes do not nest; this is ignored.")]
      : []),
    ...encodingFaults(file),
    ...unsetFaults(unset),
  ];
  return [
    ...faults.map(({ level, path, message }) => ({ level, text: `${file.name}:${file.lineOf(path)}: ${message}` })),
    ...inlineComments(file),
    ...file.ignored.map(({ key, line }): Finding => {
      const modern = /[.A-Z]/.test(key);
      const why = modern ? "[common] makes frp read this file as legacy INI, so it ignores" : "frp ignores the key";
      return { level: modern ? "error" : "warning", text: `${file.name}:${line}: ${why} "${key}".` };
    }),
  ];
}

function located(entry: Entry, { level, path, message }: Fault): Finding {
  const { file, section, index, name } = entry;
  return {
    level,
    text: `${file.name}:${file.lineOf([section, index, ...path])}: ${nounOf(section)} "${name}": ${message}`,
  };
}

/** Everything that can be told from the files alone. */
export function findingsOf(config: Config): Finding[] {
  const { main, entries } = config;
  const running = entries.filter((entry) => isEnabled(config, entry));
  const first = new Map(entries.toReversed().map((entry) => [`${entry.section} ${entry.name}`, entry]));
  const names = new Set(entries.map(({ name }) => name));
  const clashing = clashes(running);
  return [
    ...config.unreadable.map((text): Finding => ({ level: "fatal", text })),
    ...config.files.flatMap((file) => fileFindings(config, file)),
    ...entries.flatMap((entry) => {
      const twin = first.get(`${entry.section} ${entry.name}`);
      const repeated =
        twin && twin !== entry ? [fault("fatal", "name", `The name is also used at ${placeOf(twin)}.`)] : [];
      return [...entryFaults(entry), ...repeated, ...unsetFaults(entry.unset)].map((each) => located(entry, each));
    }),
    ...running.flatMap((entry, index) => (clashing[index] ?? []).map((each) => located(entry, each))),
    ...config.start
      .filter((name) => !names.has(name))
      .map((name): Finding => ({
        level: "warning",
        text: `${main.name}:${main.lineOf(["start"])}: "start" names "${name}", which is not in the file.`,
      })),
  ];
}

export function isRefusedByFrp(config: Config): boolean {
  return findingsOf(config).some(({ level }) => level === "fatal");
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
  const findings = findingsOf(config);
  const errors = findings.filter(({ level }) => level !== "warning").map(({ text }) => text);
  const warnings = findings.filter(({ level }) => level === "warning").map(({ text }) => text);
  const verdict = await verifyWithBinary(instance, config.main.path);
  if (verdict?.refusal && !findings.some(({ level }) => level === "fatal")) {
    // Without the variables that frp's service has, its verdict is on another file than the one that frp reads.
    const blind = [config.main.top, ...config.entries].some(({ unset }) => unset.length > 0);
    (blind ? warnings : errors).push(`${config.main.name}: ${config.settings.program} verify: ${verdict.refusal}`);
  }
  if (config.main.syntax === "ini")
    warnings.push(`${config.main.name} is legacy INI, which is read-only here. "netwright frp migrate" converts it.`);
  return { valid: errors.length === 0, errors, warnings, verifiedByBinary: verdict !== undefined };
}
