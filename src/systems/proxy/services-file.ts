import { z } from "zod";
import { Failure } from "../../errors.js";
import type { ParsedDocument } from "../../formats/format.js";
import { validateDocument } from "../../formats/validation.js";
import { parseYaml } from "../../formats/yaml/parse.js";
import { readText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { hasLocalEnding, LOCAL_ENDINGS, type Service, service } from "./service.js";

export const SERVICES_FILE = "services.yaml";

const servicesFile = z.strictObject({
  version: z.literal(1, "this netwright reads version 1; upgrade it to open a newer file").optional(),
  services: z.array(service).nullish(),
});

export function servicesIn(document: ParsedDocument): Service[] {
  const services = validateDocument(servicesFile, document, SERVICES_FILE).services ?? [];
  const seen = new Set<string>();
  for (const [index, { host }] of services.entries()) {
    const refuse = (reason: string): Failure =>
      new Failure("invalid_input", `${SERVICES_FILE}:${document.lineOf(["services", index])}: ${host} ${reason}.`);
    if (!hasLocalEnding(host)) throw refuse(`must end in ${LOCAL_ENDINGS.join(", ")}`);
    if (seen.has(host)) throw refuse("is listed twice; put its paths in one entry");
    seen.add(host);
  }
  return services;
}

/** Throws `invalid_input`, with the line, when the file is broken. */
export async function readServices(instance: Instance): Promise<Service[]> {
  const file = await readText(instance.path(SERVICES_FILE));
  return servicesIn(parseYaml(file?.text ?? "", SERVICES_FILE));
}
