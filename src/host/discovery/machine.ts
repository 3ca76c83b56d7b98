import { realpath, stat } from "node:fs/promises";
import { homedir } from "node:os";
import { join, resolve } from "node:path";
import { decodeLeniently } from "../../formats/text.js";
import { parseYaml } from "../../formats/yaml/parse.js";
import { readText } from "../../instance/files.js";
import type { Environment, Instance } from "../../instance/instance.js";

/** How a program is started: by a service unit, or as a process that runs now. */
export interface Start {
  program: string;
  /** Without the program itself. */
  args: string[];
  env: Environment;
  /** For a person: "frpc.service", "process 812". */
  source: string;
  /** Set for a process. */
  pid?: string;
  /** Where it runs, when that is known. */
  workDir?: string;
  /** Its executable. Only a unit's is trusted, since any user can give a process any name. */
  binary?: string;
  restart?: string[];
  /** Our path for one of its paths. Undefined for a relative one when its folder is not known. */
  locate(path: string): string | undefined;
}

/** Something on this machine that netwright could manage. */
export interface Discovery {
  program: string;
  /** Its file, socket or address. */
  where: string;
  /** What else shows it: units, processes and variables. */
  sources: string[];
  /** It may let others in. A credential that merely lies ready does not. */
  exposes: boolean;
  /** Where its settings go in netwright.yaml, and what they are. They hold references, never secrets. */
  section?: { path: string[]; settings: Record<string, unknown> };
  /** What the owner must do before it can be adopted. */
  obstacle?: string;
}

/** What a system supplies to be found on this machine. It reads files and the process list, and connects to nothing. */
export interface Finder {
  /** The programs whose processes and service units it wants to see. */
  programs: readonly string[];
  find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]>;
  /**
   * Leaves out what is managed already, and gives each of the rest a free place in the settings. By default, whatever
   * belongs in a section that the settings have is taken to be managed.
   */
  place?(instance: Instance, found: readonly Discovery[]): Promise<Discovery[]>;
}

export const orNothing = (): undefined => undefined;

/** The machine, or the folder in NETWRIGHT_DISCOVERY_ROOT that stands for it, such as a mounted image. */
export class Machine {
  readonly instance: Instance;
  readonly root: string;

  constructor(instance: Instance) {
    this.instance = instance;
    this.root = resolve(instance.env.NETWRIGHT_DISCOVERY_ROOT || "/");
  }

  /** For an absolute path, or one that starts with `~/`. */
  path(path: string): string {
    return path.startsWith("~/") ? join(homedir(), path.slice(2)) : join(this.root, path);
  }

  /** Our paths for those of the files that exist. */
  async existing(paths: readonly string[]): Promise<string[]> {
    const found = await Promise.all(paths.map((path) => stat(this.path(path)).catch(orNothing)));
    return paths.filter((_, index) => found[index]?.isDirectory() === false).map((path) => this.path(path));
  }

  /** A reference to the first of these variables that is set, or else to `secrets/NAME` if that file is there. */
  async secret(name: string, variables: readonly string[]): Promise<{ reference: string; ready: boolean }> {
    const variable = variables.find((each) => this.instance.env[each]?.trim());
    const inFile = (await stat(this.instance.path("secrets", name)).catch(orNothing)) !== undefined;
    // A file comes first, since neither a desktop client nor an SSH session has the shell's variables.
    if (variable && !inFile) return { reference: `\${${variable}}`, ready: true };
    return { reference: `file:secrets/${name}`, ready: inFile };
  }

  needsSecret(what: string, name: string): string {
    return `Put ${what} in ${this.instance.path("secrets", name)}.`;
  }
}

export async function textOf(path: string): Promise<string | undefined> {
  // A FIFO would never end.
  if (!(await stat(path).catch(orNothing))?.isFile()) return undefined;
  return (await readText(path, decodeLeniently).catch(orNothing))?.text;
}

/** Reads YAML, and so JSON too. Undefined for a file that is missing or broken. */
export async function dataIn(path: string | undefined): Promise<unknown> {
  try {
    return parseYaml((await textOf(path ?? "")) ?? "", "").data;
  } catch {
    return undefined;
  }
}

export const sourcesOf = (starts: readonly Start[]): string[] => starts.map(({ source }) => source);

/** Leaves out the findings whose settings have the identity of an adopted entry, or of an earlier finding. */
export async function withoutKnown(
  found: readonly Discovery[],
  adopted: readonly unknown[],
  identityOf: (settings: unknown) => Promise<unknown>,
): Promise<Discovery[]> {
  const known = new Set(await Promise.all(adopted.map(identityOf)));
  const fresh: Discovery[] = [];
  for (const each of found) {
    const identity = each.section && (await identityOf(each.section.settings));
    if (!each.section || !known.has(identity)) fresh.push(each);
    known.add(identity);
  }
  return fresh;
}

/** The same for two paths that lead to one file. */
export function realPathOf(path: string): Promise<string> {
  return realpath(path).catch(() => path);
}

/** The value of the last of these flags, written as `--name value`, `--name=value` or with one dash. */
export function flagValue(args: readonly string[], ...names: string[]): string | undefined {
  const values = args.flatMap((arg, index) => {
    const [, name = "", value] = /^--?([\w-]+)(?:=(.*))?$/s.exec(arg) ?? [];
    return names.includes(name) ? (value ?? args[index + 1] ?? []) : [];
  });
  return values.at(-1);
}

/** An address without the user, password and path that it may hold. */
export function originOf(address: unknown): string | undefined {
  const url = typeof address === "string" ? URL.parse(address.trim()) : null;
  return url && /^https?:$/.test(url.protocol) ? url.origin : undefined;
}
