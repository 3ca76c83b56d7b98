import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { reasonGiven } from "../../../../http/client.js";
import { type Ingress, ingressOf, type Mapping } from "../../ingress/rule.js";
import type { RemoteTunnel } from "./account.js";

const reply = z
  .object({
    version: z.number().nullish(),
    source: z.string().nullish(),
    config: z.record(z.string(), z.unknown()).nullish(),
  })
  // Taken for an empty configuration, such a reply would make the next write delete every rule.
  .refine(({ version, config }) => config !== undefined || version === 0, '"config" is missing');

export const tunnelSource = z.object({ config_src: z.string().nullish(), remote_config: z.boolean().nullish() });

/** Where a tunnel's rules are. `remote_config` is the older field, which Cloudflare has deprecated. */
export function sourceOf({ config_src, remote_config }: z.output<typeof tunnelSource>): "local" | "cloudflare" {
  return (config_src ? config_src === "local" : remote_config === false) ? "local" : "cloudflare";
}

const NO_CONFIGURATION = 1055;

export interface Configuration {
  /** Each write adds one. */
  version: number;
  /** The connector reads a local file; `config` is then at most a copy of it. */
  local: boolean;
  config: Mapping;
  ingress: Ingress;
}

function configurationOf(name: string, answer: z.output<typeof reply>): Configuration {
  const config = answer.config ?? {};
  const ingress = ingressOf(config, `The configuration of ${name}`);
  return { version: answer.version ?? 0, local: answer.source === "local", config, ingress };
}

export async function readConfiguration(
  { name, path, account }: RemoteTunnel,
  signal?: AbortSignal,
): Promise<Configuration> {
  try {
    return configurationOf(name, await account.api.call(reply, { path: `${path}/configurations`, signal }));
  } catch (error) {
    if (!reasonGiven(error).includes(`(${NO_CONFIGURATION})`)) throw error;
    return configurationOf(name, { source: sourceOf(await account.api.call(tunnelSource, { path, signal })) });
  }
}

/** Replaces every rule and key. There is no ETag. */
export async function writeConfiguration(
  { name, path, account }: RemoteTunnel,
  config: Mapping,
): Promise<Configuration> {
  const request = { method: "PUT", path: `${path}/configurations`, json: { config } } as const;
  return configurationOf(name, await account.api.call(reply, request));
}

export function requireRemote({ name }: RemoteTunnel, { local }: Configuration): void {
  if (!local) return;
  const message = `The tunnel ${name} reads its rules from a local file, which rules written at Cloudflare would override.`;
  throw new Failure("conflict", message, 'Give that file an entry with "provider: cloudflared" in netwright.yaml.');
}
