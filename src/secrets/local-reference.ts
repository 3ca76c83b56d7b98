import { Failure } from "../errors.js";
import { readText } from "../instance/files.js";
import type { Instance } from "../instance/instance.js";

/** The value of `${ENV}`, `file:PATH` or a literal; undefined when the variable or the file is missing or empty. */
export async function readLocal(instance: Instance, reference: string): Promise<string | undefined> {
  const variable = variableOf(reference);
  if (variable) return instance.env[variable] || undefined;
  if (reference.startsWith("file:")) return (await readText(fileOf(instance, reference)))?.text.trim() || undefined;
  return reference;
}

export async function requireLocal(instance: Instance, reference: string): Promise<string> {
  const value = await readLocal(instance, reference);
  if (value !== undefined) return value;
  const variable = variableOf(reference);
  throw new Failure(
    "not_configured",
    variable
      ? `The environment variable ${variable} is not set.`
      : `The secret file ${fileOf(instance, reference)} is missing or empty.`,
  );
}

function variableOf(reference: string): string | undefined {
  return /^\$\{(\w+)\}$/.exec(reference)?.[1];
}

function fileOf(instance: Instance, reference: string): string {
  return instance.path(reference.slice("file:".length));
}
