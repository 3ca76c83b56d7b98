import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { Failure } from "../../errors.js";
import { shellLine, shellWord } from "../../formats/shell-word.js";
import { unlessMissing } from "../../instance/files.js";
import { packagePath } from "../../instance/package.js";
import { PROFILES } from "../../server/access.js";
import { APPROVER_FILE, WRAPPER_FILE } from "../ssh/target.js";

export interface WrapperBinding {
  instance: string;
  node: string;
  script: string;
  readOnly?: boolean;
  toolsets?: string[];
  /** It serves `netwright approve --ssh`, and no MCP. */
  approver?: boolean;
  /** The person whose key leads to it. */
  as?: string;
}

export const PROFILE_ONLY = [
  "# The caller may ask for a profile. Whatever else it sends is dropped.",
  'case " $* ${SSH_ORIGINAL_COMMAND-} " in',
  ...PROFILES.map((profile) => `  *" --profile ${profile} "*) set -- --profile ${profile} ;;`),
  "  *) set -- ;;",
  "esac",
].join("\n");
const NO_ARGUMENTS = "# Whatever arguments the caller sends are dropped.\nset --";

/** A name gives an instance a further wrapper, with other limits. */
export function wrapperPath(
  dir: string,
  { name, approver, as }: { name?: string; approver?: boolean; as?: string },
): string {
  if (approver) return join(dir, as ? APPROVER_FILE.replace(".sh", `-${as}.sh`) : APPROVER_FILE);
  if (as) throw new Failure("invalid_input", "--as names an approver, and needs --approver.");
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
    if (/^start-(mcp-stdio|approver).*\.sh$/.test(file) && (await isOwnWrapper(join(dir, file))))
      paths.push(join(dir, file));
  }
  return paths;
}

export async function renderWrapper(binding: WrapperBinding): Promise<string> {
  const { instance, node, script, readOnly, toolsets, approver, as } = binding;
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
    ARGUMENTS: approver ? NO_ARGUMENTS : PROFILE_ONLY,
    COMMAND: shellLine(approver ? ["approve", "--stdio", ...(as ? ["--as", as] : [])] : ["mcp", ...limits]),
  };
  const template = await readFile(packagePath("wrappers", `${WRAPPER_FILE}.template`), "utf8");
  return template.replaceAll("\r\n", "\n").replace(/@([A-Z]+)@/g, (whole, name: string) => values[name] ?? whole);
}

/** What goes before a public key to confine it to the wrapper. sshd unescapes `\"` there and nothing else. */
export function authorizedKeysOptions(wrapper: string): string {
  return `restrict,command="${shellWord(wrapper).replaceAll('"', '\\"')}"`;
}
