import { dirname, resolve } from "node:path";
import { isRecord } from "../../formats/data.js";
import { renderService, type ServiceManager } from "../../host/service-definition.js";
import { writeText } from "../../instance/files.js";
import type { Instance } from "../../instance/instance.js";
import { ownCommand } from "../../instance/package.js";
import { logLine } from "../../secrets/scrub.js";
import { openRunnable } from "../../systems/tunnel/connector/launch.js";
import { print, printJson } from "../output.js";

export interface ServiceFlags {
  manager: ServiceManager;
  user?: string;
  output?: string;
  print?: boolean;
  json?: boolean;
}

/** The variables that the connector's secret comes from. A service does not inherit the shell that has them. */
function variablesNeeded(settings: unknown): string[] {
  const { provider, token, apiToken, credentials } = isRecord(settings) ? settings : {};
  return [provider === "cloudflare" ? (token ?? apiToken) : credentials].flatMap(
    (secret) => /^\$\{(\w+)\}$/.exec(String(secret))?.[1] ?? [],
  );
}

/** Writes a definition that runs `netwright tunnel run NAME`. Installing it is left to the owner. */
export async function writeServiceFile(instance: Instance, name: string, flags: ServiceFlags): Promise<void> {
  const { settings } = await openRunnable(instance, name);
  const { fileName, text, encoding, mode, directory, enable } = renderService(flags.manager, {
    name: `netwright-tunnel-${name.replace(/[^\w.-]/gu, (character) => `_${character.codePointAt(0)?.toString(16)}`)}`,
    description: `netwright tunnel ${name}`,
    argv: [...ownCommand(), "--instance", instance.dir, "tunnel", "run", name],
    workingDirectory: instance.dir,
    env: { PATH: instance.env.PATH ?? dirname(process.execPath) },
    user: flags.user,
  });
  for (const variable of variablesNeeded(settings)) {
    logLine(`The service will not have ${variable}. Refer to that secret with file: or vault: in netwright.yaml.`);
  }
  if (flags.print) return print(text.trimEnd());
  const path = flags.output ? resolve(flags.output, fileName) : instance.path(fileName);
  await writeText(path, text, encoding, mode);
  if (flags.json) return printJson({ path, directory, enable });
  print(`Wrote ${path}\nCopy it to ${directory}/, then run:\n  ${enable}`);
}
