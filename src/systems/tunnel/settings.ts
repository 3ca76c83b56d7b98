import { z } from "zod";
import { Failure } from "../../errors.js";
import { isRecord } from "../../formats/data.js";
import type { Instance } from "../../instance/instance.js";
import type { Tunnel } from "./provider.js";

const entries = z.record(z.string(), z.unknown());

/** The names under `tunnels:`, in the file's order. */
export function configuredNames(instance: Instance): string[] {
  return Object.keys(instance.section("tunnels", entries));
}

export function unknownTunnel(name: string, known: readonly string[]): Failure {
  const hint = known.length > 0 ? `The tunnels are: ${known.join(", ")}.` : 'Add one to "tunnels" in netwright.yaml.';
  return new Failure("not_found", `There is no tunnel named ${name}.`, hint);
}

/** An entry of `tunnels:`, checked against its provider's schema. Errors give the line. */
export function tunnelNamed<Settings>(instance: Instance, name: string, schema: z.ZodType<Settings>): Tunnel<Settings> {
  const entry = instance.setting("tunnels", name);
  if (entry === undefined) throw unknownTunnel(name, configuredNames(instance));
  const result = schema.safeParse(entry);
  if (result.success) return { name, settings: result.data };
  // Checked again as part of the file, which is what knows the lines.
  if (isRecord(entry)) instance.section("tunnels", z.object({ [name]: schema }));
  throw new Failure("invalid_input", `netwright.yaml: tunnels.${name} must be a mapping with a "provider".`);
}
