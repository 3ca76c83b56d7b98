import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { Failure } from "../../errors.js";
import { shellWord } from "../../formats/shell-word.js";
import { unlessMissing } from "../../instance/files.js";
import { packagePath } from "../../instance/package.js";
import { WRAPPER_FILE } from "../ssh/target.js";

export interface WrapperBinding {
  instance: string;
  node: string;
  script: string;
  readOnly?: boolean;
  toolsets?: string[];
}

/** A name gives an instance a further wrapper, with other limits. */
export function wrapperPath(dir: string, name?: string): string {
  if (name !== undefined && !/^[\w-]{1,40}$/.test(name)) {
    throw new Failure("invalid_input", "A wrapper's name may have up to 40 letters, digits, _ and -.");
  }
  return join(dir, name ? WRAPPER_FILE.replace(".sh", `-${name}.sh`) : WRAPPER_FILE);
}

/** Whether netwright wrote the file; undefined when there is none. */
export async function isOwnWrapper(path: string): Promise<boolean | undefined> {
  return (await unlessMissing(readFile(path, "utf8")))?.includes("\n# netwright wrapper, version ");
}

export async function installedWrappers(dir: string): Promise<string[]> {
  const paths: string[] = [];
  for (const file of (await unlessMissing(readdir(dir))) ?? []) {
    if (/^start-mcp-stdio.*\.sh$/.test(file) && (await isOwnWrapper(join(dir, file)))) paths.push(join(dir, file));
  }
  return paths;
}

export async function renderWrapper({ instance, node, script, readOnly, toolsets }: WrapperBinding): Promise<string> {
  const broken = [instance, node, script].find((path) => /\p{Cc}/u.test(path));
  if (broken) {
    const message = `${JSON.stringify(broken)} has a control character, which an authorized_keys line cannot hold.`;
    throw new Failure("invalid_input", message, "Rename the directory.");
  }
  const limits = [...(readOnly ? ["--read-only"] : []), ...(toolsets ? ["--toolsets", toolsets.join(",")] : [])];
  const values: Record<string, string> = {
    INSTANCE: shellWord(instance),
    NODE: shellWord(node),
    SCRIPT: shellWord(script),
    LIMITS: limits.map((word) => ` ${shellWord(word)}`).join(""),
  };
  const template = await readFile(packagePath("wrappers", `${WRAPPER_FILE}.template`), "utf8");
  return template.replaceAll("\r\n", "\n").replace(/@([A-Z]+)@/g, (whole, name: string) => values[name] ?? whole);
}

/** What goes before a public key to confine it to the wrapper. sshd unescapes `\"` there and nothing else. */
export function authorizedKeysOptions(wrapper: string): string {
  return `restrict,command="${shellWord(wrapper).replaceAll('"', '\\"')}"`;
}
