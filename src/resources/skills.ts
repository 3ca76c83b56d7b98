import { readdir } from "node:fs/promises";
import { z } from "zod";
import { validateDocument } from "../formats/validation.js";
import { parseYaml } from "../formats/yaml/parse.js";
import { readText } from "../instance/files.js";
import { packagePath } from "../instance/package.js";

/** A `skills/<name>/SKILL.md`, which is offered as an MCP prompt too. */
export interface Skill {
  name: string;
  description: string;
  /** The tools without which it is of no use. */
  needs: string[];
  instructions: string;
}

const frontMatter = z.object({
  name: z.string(),
  description: z.string(),
  metadata: z.object({ needs: z.string() }),
});

async function readSkill(folder: string): Promise<Skill[]> {
  const file = await readText(packagePath("skills", folder, "SKILL.md"));
  const [, head, instructions] = /^---\r?\n(.*?)\r?\n---\r?\n(.*)$/s.exec(file?.text ?? "") ?? [];
  if (!head || !instructions) return [];
  const path = `skills/${folder}/SKILL.md`;
  const { name, description, metadata } = validateDocument(frontMatter, parseYaml(head, path), path);
  return [{ name, description, needs: metadata.needs.split(" "), instructions: instructions.trim() }];
}

export async function readSkills(): Promise<Skill[]> {
  const folders = (await readdir(packagePath("skills"), { withFileTypes: true })).filter((entry) =>
    entry.isDirectory(),
  );
  return (await Promise.all(folders.map(({ name }) => readSkill(name)))).flat();
}
