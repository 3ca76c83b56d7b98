import { type DataPath, describePath, isRecord } from "../formats/data.js";
import type { Instance } from "../instance/instance.js";
import { isSecretName, isSecretReference } from "../secrets/mask.js";
import { resolveSecret } from "../secrets/reference.js";
import { attempt } from "../systems/check.js";
import type { Check } from "../systems/system.js";

export interface SecretSetting {
  /** `tailscale.apiKey` */
  name: string;
  /** A reference, or the secret itself. */
  value: string;
}

function secretsIn(value: unknown, path: DataPath): SecretSetting[] {
  if (isRecord(value)) return Object.entries(value).flatMap(([key, item]) => secretsIn(item, [...path, key]));
  if (typeof value !== "string" || value === "") return [];
  const isSecret = isSecretReference(value) || value.startsWith("vault:") || isSecretName(String(path.at(-1)));
  return isSecret ? [{ name: describePath(path), value }] : [];
}

/** The settings that hold a secret or say where one is. Lists are left out: they hold patterns and commands. */
export function secretSettings(instance: Instance): SecretSetting[] {
  return secretsIn(instance.setting(), []);
}

/** Reads each secret that netwright.yaml refers to. Vault's own are shown by its login. */
export async function secretChecks(instance: Instance): Promise<Check[]> {
  const checks = secretSettings(instance)
    .filter(({ name, value }) => !name.startsWith("vault.") && (isSecretReference(value) || value.startsWith("vault:")))
    .map(({ name, value }) =>
      attempt(name, `Supply that secret, or correct ${name} in netwright.yaml.`, async () => {
        // A reference may also stand for a tailnet or a user name, which later results must still show.
        await resolveSecret(instance, value, { fresh: "only", secret: isSecretName(name) });
        return [{ name, status: "ok", detail: `${value} can be read.` }];
      }),
    );
  return (await Promise.all(checks)).flat();
}
