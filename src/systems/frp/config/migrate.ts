import { existsSync } from "node:fs";
import { chmod, chown, stat } from "node:fs/promises";
import { basename, dirname, extname, join } from "node:path";
import { Failure } from "../../../errors.js";
import { describePath, isRecord } from "../../../formats/data.js";
import { pairLines, tableLines } from "../../../formats/toml/render.js";
import { writeText } from "../../../instance/files.js";
import type { Instance } from "../../../instance/instance.js";
import { SECTIONS } from "../entries/keys.js";
import { patchSettings, settingsPath } from "../install/own-settings.js";
import { type Config, loadConfig } from "./config.js";
import { parseConfigFile } from "./file.js";
import { requireSameMeaning } from "./migration-check.js";
import { StandIns } from "./template/stand-ins.js";

export interface Migration {
  from: string;
  to: string;
  entries: number;
  warnings: string[];
}

/** Included files are folded in, since a TOML file cannot include INI. */
function asToml({ main, entries }: Config): string {
  const standIns = new StandIns(main.name);
  const {
    proxies: _proxies,
    visitors: _visitors,
    includes: _includes,
    httpPlugins,
    ...top
  } = standIns.write(main.written);
  const tables = [
    ...(Array.isArray(httpPlugins) ? httpPlugins.filter(isRecord) : []).map((plugin) =>
      tableLines(["httpPlugins"], plugin),
    ),
    ...SECTIONS.flatMap((list) => entries.filter(({ section }) => section === list)).map(({ section, written }) =>
      tableLines([section], standIns.write(written)),
    ),
  ];
  return standIns.reveal([pairLines([], top, ""), ...tables].join("\n"));
}

/** frp often runs as another user, who must be able to read the twin. Returns a warning if that is not sure. */
async function copyAccess({ main, files }: Config, to: string): Promise<string[]> {
  const { uid, gid } = await stat(main.path);
  try {
    await chown(to, uid, gid);
  } catch {
    return [`${to} could not be given the owner of ${main.name}. Make sure that frp's user can read it.`];
  }
  // It holds the secrets of every included file, so it is as private as the most private one.
  let mode = 0o666;
  for (const { path } of files) mode &= (await stat(path)).mode;
  await chmod(to, mode);
  return [];
}

/** Writes a TOML twin beside a legacy INI file, which stays as it is, and points the instance at the twin. */
export async function migrate(instance: Instance, { dryRun = false } = {}): Promise<Migration> {
  const config = await loadConfig(instance);
  const { main, files, settings, unreadable } = config;
  if (main.syntax !== "ini")
    throw new Failure("invalid_input", `${main.name} is not legacy INI, so there is nothing to migrate.`);
  if (unreadable[0]) throw new Failure("invalid_input", unreadable[0], "Repair it first, so that no proxy is lost.");
  const stem = basename(main.path, extname(main.path));
  const to = join(dirname(main.path), extname(main.path) === ".toml" ? `${stem}.migrated.toml` : `${stem}.toml`);
  if (existsSync(to))
    throw new Failure("conflict", `${to} exists already.`, "Move it away first; it is never overwritten.");

  const text = asToml(config);
  const twin = parseConfigFile(
    { path: to, name: basename(to), text, encoding: { charset: "utf-8", bom: false } },
    settings.role,
    instance.env,
  );
  await requireSameMeaning(instance, config, twin);
  const generates = files.some((file) => /\{\{-?\s*(range|if|with)\b/.test(file.text));
  const warnings = [
    ...files.flatMap(({ name, lineFaults }) => lineFaults.map(({ line, message }) => `${name}:${line}: ${message}`)),
    ...(files.length > 1 ? [`The entries of ${files.length - 1} included files are now in ${twin.name}.`] : []),
    ...(generates ? ["Each range, if or with block is replaced by what it generates now."] : []),
    // INI splits a list at commas after the template has run; in TOML the brackets and commas are written out.
    ...twin.written.slots
      .filter(({ path }) => typeof path.at(-1) === "number")
      .map(({ path }) => `The template in "${describePath(path)}" must now give exactly one item, without commas.`),
  ];
  if (!dryRun) {
    await writeText(to, text);
    warnings.push(...(await copyAccess(config, to)));
    await patchSettings(instance, { config: settingsPath(instance, to) });
  }
  return { from: main.path, to, entries: twin.entries.length, warnings };
}
