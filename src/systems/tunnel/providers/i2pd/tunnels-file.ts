import { duplicateSections } from "../../../../formats/ini/index.js";
import { type IniDocument, parseIni, valuesOf } from "../../../../formats/ini/parse.js";
import type { Instance } from "../../../../instance/instance.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import { type OwnerFile, readOwnerFile } from "../../owner-file.js";
import type { Findings } from "../../provider.js";
import { faultsOf, SECRET_KEY, type Section, slotOf } from "./section.js";
import type { I2pdTunnel } from "./settings.js";

export interface TunnelsFile extends OwnerFile {
  document: IniDocument;
  sections: Map<string, Section>;
}

export function registerSecrets(section: Section): void {
  for (const [key, value] of Object.entries(section)) if (SECRET_KEY.test(key)) registerSecret(value);
}

export async function readTunnels(instance: Instance, tunnel: I2pdTunnel): Promise<TunnelsFile> {
  const file = await readOwnerFile(instance, tunnel);
  const document = parseIni(file.text, file.name);
  const named = [...document.byName].filter(([name]) => name !== "");
  const sections = new Map(named.map(([name, parts]) => [name, valuesOf(parts)]));
  for (const section of sections.values()) registerSecrets(section);
  return { ...file, document, sections };
}

/** What makes i2pd drop every tunnel of the file, with only a line in its log. */
export function fatalFaults({ text, name, encoding, document }: TunnelsFile): string[] {
  const twice = document.sections.flatMap((section) => {
    const seen = new Set<string>();
    return section.pairs
      .filter(({ key }) => seen.size === seen.add(key).size)
      .map(
        ({ key }) => `${name}:${document.lineOf([section.name, key])}: [${section.name}] has "${key}" twice; keep one.`,
      );
  });
  return [
    ...(encoding.bom || encoding.charset !== "utf-8"
      ? [`${name}:1: i2pd reads only UTF-8 without a byte-order mark; save it so.`]
      : []),
    ...duplicateSections(text, name).map(
      (section) =>
        `${name}:${section.lines[1]}: [${section.name}] is also on line ${section.lines[0]}; rename or remove one.`,
    ),
    ...twice,
  ];
}

export function lintTunnels(file: TunnelsFile): Findings {
  const errors = fatalFaults(file).map((fault) => `${fault} Until then i2pd runs no tunnel of this file.`);
  const warnings: string[] = [];
  const slots = new Map<string | undefined, string>();
  for (const [name, section] of file.sections) {
    const at = (key: string): string => `${file.name}:${file.document.lineOf([name, key])}: in [${name}],`;
    const faults = faultsOf(section);
    errors.push(...faults.map(({ key, fault }) => `${at(key)} ${fault}.`));
    const slot = faults.length > 0 ? undefined : slotOf(section);
    if (slot && slots.has(slot)) errors.push(`${at("port")} ${slot} is taken by [${slots.get(slot)}]; choose another.`);
    else slots.set(slot, name);
    for (const [key, value] of Object.entries(section)) {
      if (!/\s[#;]/.test(value) || faults.some((fault) => fault.key === key)) continue;
      warnings.push(`${at(key)} the comment after "${key}" is part of its value; move it to a line of its own.`);
    }
  }
  return { errors, warnings };
}
