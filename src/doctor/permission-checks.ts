import { access, constants, readdir, stat } from "node:fs/promises";
import { shellWord } from "../formats/shell-word.js";
import { unlessMissing } from "../instance/files.js";
import { type Instance, SETTINGS_FILE } from "../instance/instance.js";
import { isSecretReference } from "../secrets/mask.js";
import type { Check } from "../systems/system.js";
import { secretSettings } from "./secret-checks.js";

const name = "permissions";

async function modeOf(path: string): Promise<number> {
  return (await unlessMissing(stat(path)))?.mode ?? 0;
}

/** Whoever can write these can replace the guard or the wrapper. */
async function controllingPaths(instance: Instance): Promise<string[]> {
  const wrappers = (await readdir(instance.dir)).filter((file) => file.endsWith(".sh"));
  return [instance.dir, ...[SETTINGS_FILE, ...wrappers].map((file) => instance.path(file))];
}

async function privatePaths(instance: Instance): Promise<string[]> {
  const values = secretSettings(instance).map(({ value }) => value);
  const files = values.filter((value) => value.startsWith("file:")).map((value) => value.slice("file:".length));
  const hasLiteral = values.some((value) => !isSecretReference(value));
  const folder = instance.path("secrets");
  const folderIsClosed = ((await modeOf(folder)) & 0o077) === 0;
  const stored = (await unlessMissing(readdir(folder)))?.map((file) => `secrets/${file}`) ?? [];
  return [
    ...new Set(
      ["state", ...stored, ...files, ...(hasLiteral ? [SETTINGS_FILE] : [])].map((file) => instance.path(file)),
    ),
  ].filter((path) => !(folderIsClosed && path.startsWith(`${folder}/`)));
}

export async function permissionChecks(instance: Instance): Promise<Check[]> {
  const checks: Check[] = [];
  for (const path of [instance.dir, instance.path("state"), instance.path("secrets")]) {
    await unlessMissing(access(path, constants.W_OK)).catch(() => {
      const fix = "Run netwright as the folder's owner, or give the folder to this user with chown -R.";
      checks.push({ name, status: "fail", detail: `This user cannot write to ${path}.`, fix });
    });
  }
  // Windows has access lists, of which a mode says nothing.
  if (process.platform === "win32") return checks;
  for (const path of await controllingPaths(instance)) {
    const mode = await modeOf(path);
    if ((mode & 0o022) === 0) continue;
    // Where each user has a group of their own, the group's right to write is harmless.
    const [status, who] = mode & 0o002 ? (["fail", "Any user"] as const) : (["warn", "Its group"] as const);
    checks.push({ name, status, detail: `${who} can change ${path}.`, fix: `chmod go-w ${shellWord(path)}` });
  }
  for (const path of await privatePaths(instance)) {
    if (((await modeOf(path)) & 0o044) === 0) continue;
    const detail = `${path} holds secrets, and its mode lets other users read it.`;
    checks.push({ name, status: "warn", detail, fix: `chmod go-rwx ${shellWord(path)}` });
  }
  return checks.length > 0 ? checks : [{ name, status: "ok", detail: "Only the owner can change it or read secrets." }];
}
