import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { valueAt } from "../../formats/data.js";
import { configFiles, fileDiscovery } from "../../host/discovery/config-files.js";
import {
  type Discovery,
  flagValue,
  type Machine,
  orNothing,
  realPathOf,
  type Start,
  withoutKnown,
} from "../../host/discovery/machine.js";
import type { Instance } from "../../instance/instance.js";

export const programs = ["frpc", "frps"];

const FOLDERS =
  "/etc/frp /usr/local/etc/frp /usr/local/frp /opt/frp /opt/homebrew/etc/frp /etc /usr/local/etc ~/.config/frp ~/.frp ~/frp".split(
    " ",
  );
const ENDINGS = ["toml", "yaml", "yml", "json", "ini"];
/** These ask a running frpc, or check a file, and serve nothing. */
const ONE_OFF = new Set(["verify", "reload", "status", "stop", "nathole", "help", "completion", "-v", "--version"]);
const PROXY_TYPES = new Set(["tcp", "udp", "http", "https", "tcpmux", "stcp", "sudp", "xtcp"]);

async function filesOf(start: Start): Promise<string[]> {
  const { program, args } = start;
  const folder = flagValue(args, "config_dir", "config-dir");
  if (folder === undefined) {
    const file =
      flagValue(args, "c", "config") ??
      (program === "frpc" && !PROXY_TYPES.has(args[0] ?? "") ? "frpc.ini" : undefined);
    return file === undefined ? [] : [file];
  }
  return ((await readdir(start.locate(folder) ?? "").catch(orNothing)) ?? []).map((name) => join(folder, name));
}

async function findProgram(machine: Machine, starts: readonly Start[], program: string): Promise<Discovery[]> {
  const named = [];
  const fileless: Discovery[] = [];
  for (const start of starts.filter((each) => each.program === program && !each.args.some((arg) => ONE_OFF.has(arg)))) {
    const files = await filesOf(start);
    named.push(...files.map((file) => ({ start, file })));
    if (files.length > 0) continue;
    const obstacle = 'It is set up by flags alone. Move them into a file, which "netwright frp init" can write.';
    fileless.push({ program, where: start.source, sources: [], exposes: true, obstacle });
  }
  const usual = await machine.existing(
    FOLDERS.flatMap((folder) => ENDINGS.map((ending) => `${folder}/${program}.${ending}`)),
  );
  const found = (await configFiles(named, usual)).map((file) => {
    const role = program === "frps" ? "server" : "client";
    const workDir = file.starts.find((start) => start.workDir)?.workDir;
    return fileDiscovery(program, file, ["frp"], {
      config: file.path,
      role: basename(file.path).startsWith(program) ? undefined : role,
      binary: file.unit?.binary && existsSync(file.unit.binary) ? file.unit.binary : undefined,
      workDir: workDir === dirname(file.path) ? undefined : workDir,
    });
  });
  return [...found, ...fileless];
}

/** An instance manages one, so what is in use comes before what is not, and then a client before a server. */
export async function find(machine: Machine, starts: readonly Start[]): Promise<Discovery[]> {
  const found = [...(await findProgram(machine, starts, "frpc")), ...(await findProgram(machine, starts, "frps"))];
  return found.toSorted((a, b) => Number(b.sources.length > 0) - Number(a.sources.length > 0));
}

export async function place(instance: Instance, found: readonly Discovery[]): Promise<Discovery[]> {
  const usual = instance.setting("frp", "role") === "server" ? "frps.toml" : "frpc.toml";
  const fresh = await withoutKnown(found, instance.has("frp") ? [instance.setting("frp")] : [], (settings) => {
    const config = valueAt(settings, ["config"]);
    return realPathOf(instance.path(typeof config === "string" ? config : usual));
  });
  const surplus = fresh.filter((each) => each.section && !each.obstacle).slice(instance.has("frp") ? 0 : 1);
  const obstacle = "An instance manages one frpc or frps. Give this one an instance of its own, with --instance.";
  return fresh.map((each) => (surplus.includes(each) ? { ...each, obstacle } : each));
}
