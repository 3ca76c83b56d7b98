import { existsSync } from "node:fs";
import { join } from "node:path";
import { writeAtomic } from "./files.js";
import { SETTINGS_FILE } from "./instance.js";
import { keepOwnerOf, makeFolder } from "./owner.js";

const EXAMPLES: Record<string, string> = {
  gateway: "# gateway: { httpPort: 8080, httpsPort: 8443 }\n",
  guard: `
# guard:
#   approval: human                  # a risky change waits for a person
#   allowTargets: [192.168.1.0/24]   # besides loopback
`,
};

const STARTER = `# Every section is optional; docs/settings.md lists them all. No tool can write this file.
version: 1

${EXAMPLES.gateway}# serve: { port: 7420 }
${EXAMPLES.guard}`;

/** Beside a section, its commented example would be a duplicate key once someone took the comment signs away. */
export function withoutExample(text: string, section: string): string {
  const example = EXAMPLES[section] ?? "";
  return text.replace(example, "").replace(example.replaceAll("\n", "\r\n"), "");
}

/** Creates what is missing of an instance, and tells whether its settings are new. */
export async function createInstance(dir: string): Promise<boolean> {
  keepOwnerOf(dir);
  for (const folder of ["state", "secrets"]) makeFolder(join(dir, folder));
  if (existsSync(join(dir, SETTINGS_FILE))) return false;
  await writeAtomic(join(dir, SETTINGS_FILE), STARTER);
  return true;
}
