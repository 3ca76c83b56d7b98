import { type Command, InvalidArgumentError, Option } from "commander";
import type { WriteContext } from "../changes/write-context.js";
import { instanceDir } from "../instance/instance.js";
import { type Access, narrow, type Profile, PROFILES } from "../server/access.js";
import { parseToolsets } from "../server/catalogue.js";
import { Runtime } from "../server/runtime.js";

export function runtimeOf(command: Command): Runtime {
  return new Runtime(instanceDir(command.optsWithGlobals<{ instance?: string }>().instance, process.env), process.env);
}

export function contextOf(command: Command): Promise<WriteContext> {
  const runtime = runtimeOf(command);
  return runtime.context(runtime.actor("cli"));
}

export interface AccessFlags {
  readOnly?: boolean;
  toolsets?: string[];
  profile?: Profile;
}

export function withLimitFlags(command: Command): Command {
  return command
    .option("--read-only", "offer no tool that writes")
    .option("--toolsets <names>", 'offer only these, comma-separated; "default" and "all" name groups', parseToolsets);
}

export function withAccessFlags(command: Command): Command {
  const profile = new Option(
    "--profile <name>",
    "for clients with a limit on tools: compact lists 11 and finds the rest by search, core offers only 40",
  ).choices(PROFILES);
  return withLimitFlags(command).addOption(profile);
}

export function accessOf({ readOnly, toolsets, profile }: AccessFlags): Access {
  return narrow({ toolsets: [], profile, readOnly: readOnly ? "--read-only" : undefined }, { toolsets }, "--toolsets");
}

export function parsePort(text: string): number {
  if (!/^\d+$/.test(text) || Number(text) > 65_535) throw new InvalidArgumentError("A port is a number up to 65535.");
  return Number(text);
}
