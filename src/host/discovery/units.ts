import { readdir } from "node:fs/promises";
import { homedir } from "node:os";
import { basename, isAbsolute, join, resolve } from "node:path";
import { type Machine, orNothing, type Start, textOf } from "./machine.js";

/** In systemd's order: the first unit of a name counts. */
const SYSTEM_FOLDERS = ["/etc", "/usr/local/lib", "/usr/lib", "/lib"].map((top) => `${top}/systemd/system`);
const USER_FOLDERS = ["~/.config/systemd/user", "~/.local/share/systemd/user", "/usr/lib/systemd/user"];
const LAUNCHD_FOLDERS = ["/Library/LaunchDaemons", "~/Library/LaunchAgents"];

const namesIn = async (folder: string): Promise<string[]> => (await readdir(folder).catch(orNothing))?.toSorted() ?? [];

/** The command as this user can run it for a service of the whole system. */
const asRoot = (command: string[]): string[] => (process.getuid?.() ? ["sudo", "-n", ...command] : command);

function wordsOf(line: string): string[] {
  const words = line.match(/(?:"(?:\\.|[^"\\])*"|'[^']*'|\\.|[^\s"'\\])+/g) ?? [];
  return words.map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"|'([^']*)'|\\(.)/g, (_all, double?: string, single?: string, escaped?: string) =>
      double === undefined ? (single ?? escaped ?? "") : double.replace(/\\(.)/g, "$1"),
    ),
  );
}

/** Each key's values in order. An empty value, as a drop-in has, clears the earlier ones. */
function directivesOf(text: string): Map<string, string[]> {
  const directives = new Map<string, string[]>();
  const joined = text.replace(/^[ \t]*[#;].*\r?\n?/gm, "").replace(/\\\r?\n/g, " ");
  for (const [, key = "", value = ""] of joined.matchAll(/^[ \t]*(\w+)[ \t]*=(.*)$/gm)) {
    directives.set(key, value.trim() === "" ? [] : [...(directives.get(key) ?? []), value.trim()]);
  }
  return directives;
}

function locator(machine: Machine, workDir: string | undefined): Start["locate"] {
  // The home directory is the user's own, whatever the root.
  const ours = (path: string): string => (`${path}/`.startsWith(`${homedir()}/`) ? path : machine.path(path));
  return (path) => ours(resolve(workDir ?? "/", path));
}

async function systemdStart(machine: Machine, unit: string, text: string, user: boolean): Promise<Start | undefined> {
  const instance = /@(.*)\.service$/.exec(unit)?.[1] ?? "";
  const specifiers: Record<string, string> = { i: instance, I: instance, h: user ? homedir() : "/root", "%": "%" };
  const directives = directivesOf(text.replace(/%([iIh%])/g, (_all, letter: string) => specifiers[letter] ?? ""));
  const folder = directives.get("WorkingDirectory")?.at(-1)?.replace(/^-/, "").replace(/^~/, homedir);
  const locate = locator(machine, folder ?? (user ? homedir() : undefined));
  const assignments = (directives.get("Environment") ?? []).flatMap(wordsOf);
  for (const file of directives.get("EnvironmentFile") ?? []) {
    const variables = directivesOf((await textOf(locate(file.replace(/^-/, "")) ?? "")) ?? "");
    for (const [name, values] of variables) assignments.push(`${name}=${wordsOf(values.at(-1) ?? "").join(" ")}`);
  }
  const env: Record<string, string> = Object.fromEntries(assignments.map((pair) => pair.split(/=(.*)/s)));
  const words = wordsOf(
    directives
      .get("ExecStart")
      ?.at(-1)
      ?.replace(/^[-+!:]+/, "") ?? "",
  ).flatMap((word) =>
    /^\$\w+$/.test(word)
      ? wordsOf(env[word.slice(1)] ?? "")
      : word.replace(/\$\{(\w+)\}/g, (_all, name: string) => env[name] ?? ""),
  );
  const [binary, ...args] =
    basename(words[0] ?? "") === "env" ? words.slice(1).filter((word) => !/^\w+=/.test(word)) : words;
  if (binary === undefined) return undefined;
  const name = unit.replace(/\.service$/, "");
  return {
    program: basename(binary),
    args,
    env,
    source: unit,
    workDir: folder && locate("."),
    binary: isAbsolute(binary) ? locate(binary) : undefined,
    restart: user ? ["systemctl", "--user", "restart", name] : asRoot(["systemctl", "restart", name]),
    locate,
  };
}

async function systemdStarts(machine: Machine, programs: readonly string[], user: boolean): Promise<Start[]> {
  const folders = (user ? USER_FOLDERS : SYSTEM_FOLDERS).map((folder) => machine.path(folder));
  const [own = ""] = folders;
  const listings = await Promise.all(folders.map(namesIn));
  const wanted = (listings[0] ?? []).filter((name) => name.endsWith(".wants"));
  const enabled = (await Promise.all(wanted.map((name) => namesIn(join(own, name))))).flat();
  const chosen = new Set([...(listings[0] ?? []), ...enabled]);
  // Of the hundreds of units that packages bring, only those named after a program are read.
  const packaged = listings.flat().filter((name) => programs.some((program) => name.startsWith(program)));
  const starts: Start[] = [];
  for (const unit of new Set([...chosen, ...packaged].filter((name) => /[^@]\.service$/.test(name)))) {
    const files = [...new Set([unit, unit.replace(/@.*/, "@.service")])];
    const holders = files.flatMap((file) =>
      folders.filter((_, at) => listings[at]?.includes(file)).map((at) => join(at, file)),
    );
    const texts = [await textOf(holders[0] ?? "")];
    for (const dropIns of files.toReversed().filter((file) => listings[0]?.includes(`${file}.d`))) {
      const names = (await namesIn(join(own, `${dropIns}.d`))).filter((name) => name.endsWith(".conf"));
      for (const name of names) texts.push(await textOf(join(own, `${dropIns}.d`, name)));
    }
    const text = texts.join("\n");
    if (!programs.some((program) => text.includes(program))) continue;
    const start = await systemdStart(machine, unit, text, user);
    // A package's unit that no one has enabled runs nothing, and a restart would start it.
    if (start) starts.push(chosen.has(unit) ? start : { ...start, restart: undefined });
  }
  return starts;
}

const ENTITIES: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };

/** The strings under one key of a property list in XML. */
function plistStrings(text: string, key: string): string[] {
  const value =
    new RegExp(`<key>${key}</key>\\s*(<string>[^<]*</string>|<array>.*?</array>)`, "s").exec(text)?.[1] ?? "";
  return [...value.matchAll(/<string>([^<]*)<\/string>/g)].map(([, word = ""]) =>
    word.replace(/&(\w+);/g, (all, name: string) => ENTITIES[name] ?? all),
  );
}

async function launchdStarts(machine: Machine, folder: string): Promise<Start[]> {
  const starts: Start[] = [];
  for (const file of (await namesIn(machine.path(folder))).filter((name) => name.endsWith(".plist"))) {
    const text = (await textOf(join(machine.path(folder), file))) ?? "";
    const [[label], [binary, ...args], [workDir]] = [
      plistStrings(text, "Label"),
      plistStrings(text, "ProgramArguments"),
      plistStrings(text, "WorkingDirectory"),
    ];
    if (!label || !binary) continue;
    const locate = locator(machine, workDir);
    const kick = (domain: string): string[] => ["launchctl", "kickstart", "-k", `${domain}/${label}`];
    const restart = folder.startsWith("~") ? kick(`gui/${process.getuid?.()}`) : asRoot(kick("system"));
    starts.push({
      program: basename(binary),
      args,
      env: {},
      source: file,
      workDir: workDir && locate("."),
      binary: isAbsolute(binary) ? locate(binary) : undefined,
      restart,
      locate,
    });
  }
  return starts;
}

/** The services of systemd and launchd that start one of these programs. Only their files are read. */
export async function unitStarts(machine: Machine, programs: readonly string[]): Promise<Start[]> {
  const lists = await Promise.all([
    systemdStarts(machine, programs, false),
    systemdStarts(machine, programs, true),
    ...LAUNCHD_FOLDERS.map((folder) => launchdStarts(machine, folder)),
  ]);
  return lists.flat().filter(({ program }) => programs.includes(program));
}
