import { createHash } from "node:crypto";
import { readdir, readFile, rm, rmdir } from "node:fs/promises";
import { join } from "node:path";
import { z } from "zod";
import { jsonIn } from "../../formats/data.js";
import { readText, unlessMissing, writeAtomic } from "../../instance/files.js";

export interface SkillOutcome {
  name: string;
  status: "installed" | "updated" | "current" | "edited";
}

/** Beside each skill: the hash of what was installed, which tells an older release's copy from an edited one. */
const RECEIPT = ".netwright.json";
const receipt = z.object({ version: z.literal(1), sha256: z.string() });

// Git may check a project out with other line ends, which is no edit.
const hashOf = (text: string): string => createHash("sha256").update(text.replaceAll("\r\n", "\n")).digest("hex");

async function installedHash(folder: string): Promise<string | undefined> {
  const text = await readFile(join(folder, RECEIPT), "utf8").catch(() => "");
  return receipt.safeParse(jsonIn(text)).data?.sha256;
}

async function installSkill(text: string, folder: string): Promise<SkillOutcome["status"]> {
  const present = await unlessMissing(readFile(join(folder, "SKILL.md"), "utf8"));
  if (present !== undefined && hashOf(present) === hashOf(text)) return "current";
  if (present !== undefined && hashOf(present) !== (await installedHash(folder))) return "edited";
  await writeAtomic(join(folder, "SKILL.md"), text, 0o644);
  await writeAtomic(join(folder, RECEIPT), `${JSON.stringify({ version: 1, sha256: hashOf(text) })}\n`, 0o644);
  return present === undefined ? "installed" : "updated";
}

/** Copies each `NAME/SKILL.md`. A copy that someone has edited is left alone. */
export async function installSkills(from: string, to: string): Promise<SkillOutcome[]> {
  const outcomes: SkillOutcome[] = [];
  for (const folder of (await unlessMissing(readdir(from, { withFileTypes: true }))) ?? []) {
    const { name } = folder;
    const skill = folder.isDirectory() ? await readText(join(from, name, "SKILL.md")) : undefined;
    if (skill) outcomes.push({ name, status: await installSkill(skill.text, join(to, name)) });
  }
  return outcomes;
}

/** Removes the skills that netwright installed and no one has edited, and returns their names. */
export async function removeSkills(from: string): Promise<string[]> {
  const removed: string[] = [];
  for (const name of (await unlessMissing(readdir(from))) ?? []) {
    const folder = join(from, name);
    const installed = await installedHash(folder);
    const present = installed && (await unlessMissing(readFile(join(folder, "SKILL.md"), "utf8")));
    if (!present || hashOf(present) !== installed) continue;
    for (const file of ["SKILL.md", RECEIPT]) await rm(join(folder, file));
    // It stays if the user keeps files of their own there.
    await rmdir(folder).catch(() => undefined);
    removed.push(name);
  }
  return removed;
}
