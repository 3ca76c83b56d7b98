import { Failure } from "../../../errors.js";
import { describePath, valueAt } from "../../../formats/data.js";
import type { Instance } from "../../../instance/instance.js";
import { nounOf } from "../entries/facts.js";
import { entryKey } from "../entries/state.js";
import { verifyCandidate } from "../runtime/binary.js";
import { differingKeys } from "../runtime/differences.js";
import { observe } from "../runtime/observe.js";
import { type Config, enabledEntries } from "./config.js";
import type { ConfigFile } from "./file.js";
import { faultsOf } from "./validate.js";

/** Forms of value that frp's INI reader expands, and netwright's does not. */
const EXPANDED = /^[^#;=:]*[=:](?:.*%\([^)]+\)s|.*\\\s*$|\s*"""(?!.*""")|\s*`[^`]*$)/;

function* unconvertible({ files }: Config, twin: ConfigFile): Generator<string> {
  const homes = new Map(files.flatMap((file) => file.entries.map(({ name }) => [name, file] as const)));
  for (const file of files) {
    const line = file.text.split("\n").findIndex((content) => EXPANDED.test(content));
    if (line !== -1) yield `${file.name}:${line + 1} has a value that refers to another key or spans lines.`;
    const garbled = file.text.split("\n").findIndex((content) => /^\s*[^#;\s].*\ufffd/.test(content));
    if (garbled !== -1) yield `${file.name}:${garbled + 1} has a value in a legacy code page, which TOML cannot hold.`;
    for (const fault of file.expansion.faults) yield `${file.name}:${fault.line}: ${fault.message}`;
    for (const { name } of file.entries) {
      const parents = [...name.matchAll(/\.|$/g)].map(({ index }) => name.slice(0, index));
      const other = parents.find((parent) => (homes.get(parent) ?? file) !== file);
      if (other) yield `[${name}] in ${file.name} takes keys from [${other}] in another file.`;
    }
  }
  // INI splits a list at commas after the template has run.
  const slots = [{ fields: twin.top.fields, written: twin.written }, ...twin.entries].flatMap(({ fields, written }) =>
    written.slots.map(({ path }) => ({ fields, path })),
  );
  for (const { fields, path } of slots) {
    const value = typeof path.at(-1) === "number" ? valueAt(fields, path) : undefined;
    if (typeof value === "string" && value.includes(",") && !value.includes("{{"))
      yield `The template in "${describePath(path)}" gives several items, which TOML would take for one.`;
  }
}

/** The running frpc has read the INI files itself, so it is the judge of what they mean. */
async function* differencesFromRunning(instance: Instance, converted: Config): AsyncGenerator<string> {
  if (converted.settings.role === "server") return;
  const { loaded } = await observe(instance, converted);
  for (const entry of enabledEntries(converted)) {
    const running = loaded.get(entryKey(entry));
    const keys = running && !running.fromStore ? differingKeys(entry, running) : [];
    if (keys.length > 0)
      yield `frpc runs the ${nounOf(entry.section)} "${entry.name}" with another ${keys.join(", ")}; if the file has changed since, run "netwright frp apply" first.`;
  }
}

/** Refuses a TOML file that frp would turn down, or would read otherwise than the INI files. */
export async function requireSameMeaning(instance: Instance, config: Config, twin: ConfigFile): Promise<void> {
  const converted = { ...config, main: twin, files: [twin], entries: twin.entries };
  const reasons = [
    ...unconvertible(config, twin),
    ...faultsOf(converted).flatMap(({ refusedOn, message }) => (refusedOn ? message : [])),
  ];
  for await (const reason of differencesFromRunning(instance, converted)) reasons.push(reason);
  const refusal = (await verifyCandidate(instance, twin, twin.text))?.refusal;
  // Without the variables that frp's service has, verify's verdict is on another file than the one that frp would read.
  const blind = [twin.top, ...twin.entries].some(({ unset }) => unset.length > 0);
  if (refusal && !blind) reasons.push(`${config.settings.program} verify refuses it: ${refusal}`);
  if (reasons.length === 0) return;
  const message = `${twin.name} would not mean the same as ${config.main.name}. ${reasons.slice(0, 5).join(" ")}`;
  throw new Failure("invalid_input", message, "Nothing was written. Mend that in the INI file, and migrate again.");
}
