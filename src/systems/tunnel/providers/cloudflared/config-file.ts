import { basename } from "node:path";
import { z } from "zod";
import { Failure } from "../../../../errors.js";
import type { Endpoint } from "../../../../formats/address.js";
import { isRecord, sameData } from "../../../../formats/data.js";
import { duration } from "../../../../formats/duration.js";
import { type DecodedText, lineAt } from "../../../../formats/text.js";
import { readYaml, type YamlDocument } from "../../../../formats/yaml/parse.js";
import { readText } from "../../../../instance/files.js";
import type { Instance } from "../../../../instance/instance.js";
import { perInstance } from "../../../../instance/per-instance.js";
import { readOnce } from "../../../../instance/same-reads.js";
import { registerSecret } from "../../../../secrets/scrub.js";
import { apiSettings, connectorSettings, parseMetrics } from "../../ingress/connector.js";
import { lintIngress, toFindings } from "../../ingress/lint.js";
import { type Ingress, ingressOf, type Mapping } from "../../ingress/rule.js";
import type { Findings, Tunnel } from "../../provider.js";
import { goSyntaxFault } from "./go-syntax.js";
import { singleService, topLevelFindings } from "./top-level.js";

export const cloudflaredSettings = z.strictObject({
  provider: z.literal("cloudflared"),
  config: z.string().min(1),
  restart: z.array(z.string(), "expected a list, such as [systemctl, restart, cloudflared]").min(1).optional(),
  /** How long a restarted connector gets to reconnect. */
  readyTimeout: duration.default("15s"),
  /** The tunnel's credentials file as a secret, for `netwright tunnel run`. */
  credentials: z.string().optional(),
  /** With it, netwright also manages the routes' CNAMEs and Access applications. */
  apiToken: z.string().min(1).optional(),
  accountId: z.string("expected text; put it in quotes").min(1).optional(),
  ...apiSettings,
  ...connectorSettings,
});

export type LocalTunnel = Tunnel<z.output<typeof cloudflaredSettings>>;

export interface ConfigFile extends DecodedText {
  path: string;
  name: string;
  /** The text of the first YAML document. cloudflared reads no other. */
  body: string;
  document: YamlDocument;
  data: Mapping;
  ingress: Ingress;
  /** The list index of each rule, and the list's length. They differ where it has empty items. */
  ruleItems: number[];
  itemCount: number;
  /** What the connector serves: a file without rules may send everything to one service, named by `singleKey`. */
  served: Ingress;
  singleKey?: string;
  metrics?: Endpoint;
}

// One write reads the file several times. It is always read; it is parsed again only if its text differs.
const parsedFiles = perInstance(() => new Map<string, ConfigFile>());

function firstDocument(text: string): string {
  const content = text.search(/^(?!---|%)[ \t]*[^\s#]/m);
  const end = content === -1 ? -1 : text.slice(content).search(/^(---|\.\.\.)(\s|$)/m);
  return end === -1 ? text : text.slice(0, content + end);
}

export async function readConfig(instance: Instance, { name: tunnel, settings }: LocalTunnel): Promise<ConfigFile> {
  const path = instance.path(settings.config);
  const file = await readOnce(`cloudflared ${path}`, () => readText(path));
  if (file) {
    const known = parsedFiles(instance).get(tunnel);
    const isSame = known?.text === file.text && sameData(known.encoding, file.encoding) && known.path === path;
    const parsed = isSame ? known : parseConfig(path, file, settings.metrics);
    parsedFiles(instance).set(tunnel, parsed);
    return parsed;
  }
  const hint = `Create it, or correct tunnels.${tunnel}.config in netwright.yaml.`;
  throw new Failure("not_configured", `The cloudflared configuration ${path} does not exist.`, hint);
}

/** `metrics` is the address from netwright's settings, which comes before the file's own. */
export function parseConfig(path: string, file: DecodedText, metrics?: string): ConfigFile {
  const name = basename(path);
  const body = firstDocument(file.text);
  const document = readYaml(body, name, false);
  const data = document.data ?? {};
  if (!isRecord(data)) throw new Failure("invalid_input", `${name}:1: expected keys such as "tunnel" and "ingress".`);
  for (const secret of [data.token, data["credentials-contents"]]) {
    if (typeof secret === "string") registerSecret(secret);
  }
  const ingress = ingressOf(data, `${name}:${document.lineOf(["ingress"])}`);
  const items: unknown[] = Array.isArray(data.ingress) ? data.ingress : [];
  const single = ingress.rules.length === 0 ? singleService(data) : undefined;
  return {
    ...file,
    path,
    name,
    body,
    document,
    data,
    ingress,
    ruleItems: items.flatMap((item, index) => (item === null ? [] : index)),
    itemCount: items.length,
    served: single?.ingress ?? ingress,
    singleKey: single?.key,
    metrics: parseMetrics(metrics ?? data.metrics),
  };
}

export function lintConfig(file: ConfigFile): Findings {
  const { name, text, body, data, document, ingress, ruleItems, singleKey } = file;
  const faults = [...topLevelFindings(data, document, ingress.rules.length > 0), ...lintIngress(file.served, "file")];
  const { errors, warnings } = toFindings(faults, (path) => {
    const [key, index, ...rest] = path;
    const ofRule = key === "ingress" && typeof index === "number" ? [key, ruleItems[index] ?? index, ...rest] : path;
    return `${name}:${document.lineOf(singleKey && key === "ingress" ? [singleKey] : ofRule)}`;
  });
  const syntax = goSyntaxFault(body);
  if (syntax) errors.unshift(`${name}:${lineAt(body, syntax.offset)}: ${syntax.message}`);
  if (/^(?!---|\.\.\.)[ \t]*[^\s#]/m.test(text.slice(body.length))) {
    warnings.push(
      `${name}:${lineAt(text, body.length)}: cloudflared ignores everything below this line, where the first document ends.`,
    );
  }
  return { errors, warnings };
}
