import { z } from "zod";
import { Failure } from "../../errors.js";
import type { ParsedDocument } from "../../formats/format.js";
import { UTF8 } from "../../formats/text.js";
import { validateDocument } from "../../formats/validation.js";
import { parseYaml } from "../../formats/yaml/parse.js";
import type { ManagedFile } from "../../host/managed-file.js";
import { readText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { hasLocalEnding, LOCAL_ENDINGS, type Service, service } from "./service.js";

export const SERVICES_FILE = "services.yaml";

const servicesFile = z.strictObject({
  version: z.literal(1, "this netwright reads version 1, without quotes; upgrade it to open a newer file").optional(),
  services: z.array(service).nullish(),
});

function servicesIn(document: ParsedDocument): Service[] {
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

export interface ServicesFile extends ManagedFile {
  /** As written, where `services` is normalised. Both are in the file's order. */
  data: unknown;
  services: Service[];
}

// One write reads the file several times. It is always read; it is parsed again only if its text differs.
let parsed: Omit<ServicesFile, "encoding" | "path"> | undefined;

/** Throws `invalid_input`, with the line, when the file is broken. */
export async function readServicesFile(instance: Instance): Promise<ServicesFile> {
  const path = instance.path(SERVICES_FILE);
  const { text, encoding } = (await readText(path)) ?? { text: "version: 1\n", encoding: UTF8 };
  if (parsed?.text !== text) {
    const document = parseYaml(text, SERVICES_FILE);
    parsed = { text, data: document.data, services: servicesIn(document) };
  }
  return { ...parsed, path, encoding };
}

export async function readServices(instance: Instance): Promise<Service[]> {
  return (await readServicesFile(instance)).services;
}
