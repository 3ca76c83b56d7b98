import { namesFile, type Process, processesOf } from "../../../host/processes.js";
import type { FrpSettings } from "../settings.js";

function configArgument({ args }: Process): string {
  return /^(?:-c|--config)[\n=](.+)/m.exec(args.join("\n"))?.[1] ?? "frpc.ini";
}

/** The process of frp that runs this file. Null when there is none on this machine, and undefined when that is hidden. */
export async function findProcess({ program, binary, config }: FrpSettings): Promise<Process | null | undefined> {
  const processes = await processesOf([program, binary ?? program]);
  for (const each of processes ?? []) {
    if (!each.args.includes("verify") && (await namesFile(each, configArgument(each), config))) return each;
  }
  return processes && null;
}
