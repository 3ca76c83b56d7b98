import { existsSync } from "node:fs";
import { basename, join, relative, resolve } from "node:path";
import { z } from "zod";
import { jsonIn } from "../formats/data.js";
import { shellLine } from "../formats/shell-word.js";
import { Machine } from "../host/discovery/machine.js";
import { unitStarts } from "../host/discovery/units.js";
import { readOrEmpty } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";
import { ownCommand, VERSION } from "../instance/package.js";
import { stableNode } from "../instance/stable-node.js";
import { checkOf, faultOf } from "../systems/check.js";
import type { Check } from "../systems/system.js";

/** A unit, a wrapper or a client's entry: something stored that starts netwright by absolute paths. */
export interface StoredCommand {
  name: string;
  /** For a person: the file that holds it. */
  where: string;
  node: string;
  script: string;
  fix: string;
}

const manifest = z.object({ version: z.string() });

/** Nothing if it would start this release, now and after an upgrade of Node. */
export async function storedCommandChecks({ name, where, node, script, fix }: StoredCommand): Promise<Check[]> {
  // A bare name is looked up in a PATH that is not ours.
  const gone = [node, script].find((path) => basename(path) !== path && !existsSync(path));
  if (gone) return [faultOf(name, `${where} starts ${gone}, which no longer exists.`, fix)];
  const release = manifest.safeParse(jsonIn(await readOrEmpty(join(script, "..", "..", "package.json")))).data?.version;
  if (release !== undefined && release !== VERSION)
    return [checkOf(name, `${where} starts netwright ${release} at ${script}, and this is ${VERSION}.`, fix)];
  if (stableNode(node) === node) return [];
  return [checkOf(name, `${where} starts ${node}, which the next upgrade of Node will delete.`, fix)];
}

/** The services of systemd and launchd that start netwright for this instance. */
export async function unitChecks(instance: Instance): Promise<Check[]> {
  const checks: Check[] = [];
  const programs = [...new Set(["node", "nodejs", basename(ownCommand()[0])])];
  const machine = new Machine(instance);
  for (const { binary, args, source } of await unitStarts(machine, programs)) {
    const [script = "", flag, dir, command, , tunnel = ""] = args;
    if (basename(script) !== "netwright.js" || flag !== "--instance" || dir !== instance.dir) continue;
    const again =
      command === "tunnel"
        ? ["tunnel", "service", tunnel]
        : ["service", "install", "--name", source.replace(/\.\w+$/, "")];
    const fix = `Run "netwright ${shellLine(again)}" again, with --user if it is a system service.`;
    const node = binary ? resolve("/", relative(machine.root, binary)) : "node";
    checks.push(...(await storedCommandChecks({ name: "service", where: source, node, script, fix })));
  }
  return checks;
}
