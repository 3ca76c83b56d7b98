import { basename } from "node:path";
import { z } from "zod";
import { Failure } from "../../../../errors.js";
import type { Endpoint } from "../../../../formats/address.js";
import { isRecord } from "../../../../formats/data.js";
import { duration } from "../../../../formats/duration.js";
import type { ParsedDocument } from "../../../../formats/format.js";
import type { DecodedText } from "../../../../formats/text.js";
import { type Fault, nearest } from "../../../../formats/validation.js";
import { parseYaml } from "../../../../formats/yaml/parse.js";
import { readText } from "../../../../instance/files.js";
import type { Instance } from "../../../../instance/instance.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import { connectorSettings, parseMetrics } from "../../ingress/connector.js";
import { lintIngress, toFindings } from "../../ingress/lint.js";
import { type Ingress, ingressOf, type Mapping, ruleOf } from "../../ingress/rule.js";
import type { Findings, Tunnel } from "../../provider.js";

export const cloudflaredSettings = z.strictObject({
  provider: z.literal("cloudflared"),
  config: z.string().min(1),
  restart: z.array(z.string(), "expected a list, such as [systemctl, restart, cloudflared]").min(1).optional(),
  /** How long a restarted connector gets to reconnect. */
  readyTimeout: duration.default("15s"),
  /** The tunnel's credentials file as a secret, for `netwright tunnel run`. */
  credentials: z.string().optional(),
  ...connectorSettings,
});

export type LocalTunnel = Tunnel<z.output<typeof cloudflaredSettings>>;

export interface ConfigFile extends DecodedText {
  path: string;
  name: string;
  document: ParsedDocument;
  data: Mapping;
  ingress: Ingress;
  /** What the connector serves: a file without rules may send everything to its `url`. */
  served: Ingress;
  metrics?: Endpoint;
}

// One write reads the file several times. It is always read; it is parsed again only if its text differs.
let parsed: { text: string; document: ParsedDocument } | undefined;

export async function readConfig(instance: Instance, { name: tunnel, settings }: LocalTunnel): Promise<ConfigFile> {
  const path = instance.path(settings.config);
  const name = basename(path);
  const file = await readText(path);
  if (!file) {
    const hint = `Create it, or correct tunnels.${tunnel}.config in netwright.yaml.`;
    throw new Failure("not_configured", `The cloudflared configuration ${path} does not exist.`, hint);
  }
  if (parsed?.text !== file.text) parsed = { text: file.text, document: parseYaml(file.text, name) };
  const { document } = parsed;
  const data = document.data ?? {};
  if (!isRecord(data)) throw new Failure("invalid_input", `${name}:1: expected keys such as "tunnel" and "ingress".`);
  for (const secret of [data.token, data["credentials-contents"]]) {
    if (typeof secret === "string") registerSecret(secret);
  }
  const ingress = ingressOf(data, `${name}:${document.lineOf(["ingress"])}`);
  const single = ingress.rules.length === 0 && typeof data.url === "string";
  const service = String(data.url)
    .replace(/^(?!\w+:\/\/)/, "http://")
    .replace(/\/$/, "");
  const served = single ? { ...ingress, rules: [ruleOf({ service })] } : ingress;
  return {
    ...file,
    path,
    name,
    document,
    data,
    ingress,
    served,
    metrics: parseMetrics(settings.metrics ?? data.metrics),
  };
}

// Any flag of cloudflared can be a top-level key, so only near misses of these are reported.
const USUAL_KEYS = ["tunnel", "credentials-file", "ingress", "originRequest", "warp-routing", "metrics"];
const squeeze = (key: string): string => key.toLowerCase().replace(/[-_]|(.)(?=\1)|s+$/g, "");

function topLevelFindings({ data, ingress }: ConfigFile): Fault[] {
  const found = (level: Fault["level"], key: string, message: string): Fault[] => [{ level, path: [key], message }];
  return Object.keys(data).flatMap((key) => {
    if (key === "url" && ingress.rules.length > 0) {
      return found("error", key, '"url" cannot be used beside "ingress"; make it the service of the catch-all.');
    }
    if (key === "token") {
      return found(
        "warning",
        key,
        "If this token's tunnel is managed at Cloudflare, its rules there override this file.",
      );
    }
    const guess = nearest(key, USUAL_KEYS) ?? key;
    const misspelt = guess !== key && squeeze(guess) === squeeze(key);
    return misspelt
      ? found("warning", key, `Unknown key "${key}"; did you mean "${guess}"? cloudflared ignores it.`)
      : [];
  });
}

export function lintConfig(file: ConfigFile): Findings {
  const findings = [...topLevelFindings(file), ...lintIngress(file.served, "file")];
  return toFindings(findings, (path) => `${file.name}:${file.document.lineOf(path)}`);
}
