import { readdir } from "node:fs/promises";
import { basename, dirname, join, relative, resolve } from "node:path";
import { Failure, messageOf } from "../../../errors.js";
import { type DecodedText, decodeLeniently, decodeText } from "../../../formats/text.js";
import { readText, unlessMissing } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { perInstance } from "../../../instance/per-instance.js";
import { readOnce } from "../../../instance/same-reads.js";
import { type ServerNames, textAt, textsAt } from "../entries/facts.js";
import { type FrpSettings, frpSettings } from "../settings.js";
import { type ConfigFile, type Entry, parseConfigFile } from "./file.js";
import { COMMON_SECTION } from "./legacy.js";

/** The main file and those that it includes, as they are on disk now. */
export interface Config {
  settings: FrpSettings;
  main: ConfigFile;
  files: ConfigFile[];
  entries: Entry[];
  /** When it is not empty, only these names run. */
  start: string[];
  /** Why an include could not be read. */
  unreadable: string[];
}

// One write reads the files several times. They are always read afresh; only parsing the same text again is spared.
const parsedFiles = perInstance(() => new Map<string, ConfigFile>());

export function parseFile(
  instance: Instance,
  path: string,
  source: Pick<ConfigFile, "text" | "encoding">,
  legacy?: boolean,
): ConfigFile {
  const { text, encoding } = source;
  const { config, role } = frpSettings(instance);
  const known = parsedFiles(instance).get(path);
  const same =
    known?.text === text && known.encoding.charset === encoding.charset && known.encoding.bom === encoding.bom;
  if (same && (legacy === undefined || legacy === (known.syntax === "ini"))) return known;
  const file = parseConfigFile(
    { path, name: relative(dirname(config), path), text, encoding },
    role,
    instance.env,
    legacy,
  );
  parsedFiles(instance).set(path, file);
  return file;
}

/** Go's filepath.Match, for one name. */
function globPattern(glob: string): RegExp {
  const source = glob.replace(/\[[^\]]{1,255}\]|[^\w]/g, (part) => {
    if (part.length > 1) return part;
    return part === "*" ? ".*" : part === "?" ? "." : `\\${part}`;
  });
  return new RegExp(`^${source}$`, "s");
}

async function includedPaths(workDir: string, pattern: string): Promise<string[]> {
  const folder = resolve(workDir, dirname(pattern));
  const found = await unlessMissing(readdir(folder, { withFileTypes: true }));
  if (!found) {
    throw new Error(
      `the folder ${folder} does not exist. A relative path in "includes" starts in the folder where frpc runs; set that as frp.workDir.`,
    );
  }
  const glob = globPattern(basename(pattern));
  return found
    .flatMap((item) => (!item.isDirectory() && glob.test(item.name) ? join(folder, item.name) : []))
    .toSorted();
}

/** frp's INI reader takes any bytes, and netwright never writes such a file. */
function decodeMain(bytes: Uint8Array, name: string): DecodedText {
  const source = decodeLeniently(bytes, name);
  return COMMON_SECTION.test(source.text) ? source : decodeText(bytes, name);
}

export function loadConfig(instance: Instance): Promise<Config> {
  return readOnce(`frp ${instance.dir}`, () => readConfig(instance));
}

async function readConfig(instance: Instance): Promise<Config> {
  const settings = frpSettings(instance);
  const source = await readText(settings.config, decodeMain);
  if (!source) {
    const hint = 'The owner can set frp.config in netwright.yaml, or run "netwright frp init".';
    throw new Failure("not_configured", `${settings.config} does not exist.`, hint);
  }
  const main = parseFile(instance, settings.config, source);
  const files = [main];
  const unreadable: string[] = [];
  for (const pattern of settings.role === "client" ? textsAt(main.top.fields, "includes") : []) {
    const paths = await includedPaths(settings.workDir, pattern).catch((error: unknown) => {
      unreadable.push(`${main.name}:${main.lineOf(["includes"])}: ${messageOf(error)}`);
      return [];
    });
    for (const path of paths) {
      try {
        const included = await readText(path, main.syntax === "ini" ? decodeLeniently : decodeText);
        if (included) files.push(parseFile(instance, path, included, main.syntax === "ini"));
      } catch (error) {
        unreadable.push(messageOf(error));
      }
    }
  }
  // The indexes of the entries last as long as their list, so that of a single file is passed on as it is.
  const entries = files.length === 1 ? main.entries : files.flatMap((file) => file.entries);
  return { settings, main, files, entries, start: textsAt(main.top.fields, "start"), unreadable };
}

export function isSkipped({ start }: Config, name: string): boolean {
  return start.length > 0 && !start.includes(name);
}

export function isEnabled(config: Config, { name, fields }: Pick<Entry, "name" | "fields">): boolean {
  return fields.enabled !== false && !isSkipped(config, name);
}

/** The entries that frpc runs once it has loaded the files. */
export function enabledEntries(config: Config): Entry[] {
  return config.entries.filter((entry) => isEnabled(config, entry));
}

export function placeOf({ file, section, index }: Entry): string {
  return `${file.name}:${file.lineOf([section, index])}`;
}

export function serverNames({ main, settings }: Config): ServerNames {
  return { serverAddr: textAt(main.top.fields, "serverAddr") ?? "0.0.0.0", subDomainHost: settings.subDomainHost };
}

/** Where a template may generate entries that cannot be listed here. */
export function unevaluatedBlocks({ files }: Config): string[] {
  return files.flatMap(({ name, expansion }) =>
    expansion.faults.map(({ line, message }) => `${name}:${line}: ${message}`),
  );
}
