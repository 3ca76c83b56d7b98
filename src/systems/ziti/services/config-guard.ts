import type { Context } from "../../../changes/context.js";
import { checkHostName } from "../../../changes/guard/guard.js";
import { checkTargetRange } from "../../../changes/guard/targets.js";
import { sameData } from "../../../formats/data.js";
import { interceptsOf, targetsOf, type TypedConfig } from "./configs.js";

function rangesOf(configs: readonly TypedConfig[]): { hosts: string; from: number; to: number }[] {
  return targetsOf(configs).flatMap(({ addresses, ports }) =>
    addresses.flatMap((hosts) => ports.map(({ low, high }) => ({ hosts, from: low, to: high }))),
  );
}

const namesOf = (configs: readonly TypedConfig[]): string[] =>
  interceptsOf(configs).flatMap(({ addresses }) => addresses);

/** Holds to the guard the targets and intercepted names that a config has, and the `earlier` ones lack. */
export async function checkConfig(context: Context, next: TypedConfig, earlier: readonly TypedConfig[]): Promise<void> {
  const [knownRanges, knownNames] = [rangesOf(earlier), namesOf(earlier)];
  for (const range of rangesOf([next])) {
    if (!knownRanges.some((known) => sameData(known, range))) await checkTargetRange(context, range);
  }
  for (const name of namesOf([next]))
    if (!knownNames.includes(name)) checkHostName(context.instance, name.toLowerCase());
}
