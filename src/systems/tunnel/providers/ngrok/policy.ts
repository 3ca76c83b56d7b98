import { z } from "zod";
import { Failure } from "../../../../errors.js";
import { isRecord, sameData } from "../../../../formats/data.js";
import { yamlFormat } from "../../../../formats/yaml/index.js";
import { isSecretName } from "../../../../secrets/mask.js";
import { registerSecret } from "../../../../secrets/scrub.js";

const FILE = "traffic_policy";
const PHASE = "on_http_request";
const PATH_RULE = "netwright path ";
const NO_ROUTE = "netwright no route";
/** After one of these, ngrok runs no further rule. */
const FINAL_ACTIONS = ["forward-internal", "custom-response", "deny", "redirect", "close-connection"];
const PROTECTIONS = ["basic-auth", "oauth", "openid-connect", "jwt-validation", "restrict-ips", "verify-webhook"];

const rule = z.looseObject({
  name: z.string().optional(),
  expressions: z.array(z.string()).nullish(),
  actions: z
    .array(z.looseObject({ type: z.string(), config: z.record(z.string(), z.unknown()).nullish() }))
    .default([]),
});
const policy = z.looseObject({ on_http_request: z.array(rule).nullish(), on_tcp_connect: z.array(rule).nullish() });

type Rule = z.output<typeof rule>;

/** A path, and the internal endpoint that its requests go to. */
export interface PathRule {
  path: string;
  forwardTo: string;
}

function registerSecrets(value: unknown, secret = false): void {
  if (Array.isArray(value)) for (const item of value) registerSecrets(item, secret);
  else if (isRecord(value)) for (const [key, item] of Object.entries(value)) registerSecrets(item, isSecretName(key));
  else if (secret && typeof value === "string") registerSecret(value);
}

export function parsePolicy(text = ""): z.output<typeof policy> {
  const { data } = yamlFormat.parse(text, FILE);
  registerSecrets(data);
  const result = policy.safeParse(data ?? {});
  if (result.success) return result.data;
  throw new Failure(
    "upstream_error",
    "The ngrok agent has a traffic policy that is not a list of rules for each phase.",
  );
}

function requestRules(text?: string): Rule[] {
  return parsePolicy(text).on_http_request ?? [];
}

function isPathRule({ name = "" }: Rule): boolean {
  return name.startsWith(PATH_RULE);
}

export function pathRules(text?: string): PathRule[] {
  return requestRules(text)
    .filter(isPathRule)
    .map(({ name = "", actions }) => ({
      path: name.slice(PATH_RULE.length),
      forwardTo: String(actions[0]?.config?.url),
    }));
}

function without(text: string, unwanted: (rule: Rule) => boolean): string {
  const rules = requestRules(text);
  const rest = rules.reduceRight(
    (left, own, index) => (unwanted(own) ? yamlFormat.remove(left, FILE, [PHASE, index]) : left),
    text,
  );
  if (rest === text || !rules.every(unwanted)) return rest;
  return Object.keys(parsePolicy(rest)).every((key) => key === PHASE) ? "" : yamlFormat.remove(rest, FILE, [PHASE]);
}

function ruleFor({ path, forwardTo }: PathRule): Rule {
  // A JSON string is a CEL string too.
  const expression = `req.url.path == ${JSON.stringify(path)} || req.url.path.startsWith(${JSON.stringify(`${path}/`)})`;
  return {
    name: PATH_RULE + path,
    expressions: [expression],
    actions: [{ type: "forward-internal", config: { url: forwardTo } }],
  };
}

/** The policy with just these path rules. They follow the owner's rules, so that a login there covers them too. */
export function withPathRules(text: string | undefined, paths: readonly PathRule[]): string | undefined {
  const sorted = paths.toSorted((a, b) => b.path.length - a.path.length);
  if (sameData(pathRules(text), sorted)) return text;
  const rest = without(text ?? "", isPathRule);
  const start = requestRules(rest).length - Number(answersNotFound(rest));
  return (
    sorted.reduce((next, path, index) => yamlFormat.insert(next, FILE, [PHASE], start + index, ruleFor(path)), rest) ||
    undefined
  );
}

/** An endpoint that exists only for its paths answers 404 to the rest. */
export function answersNotFound(text?: string): boolean {
  return requestRules(text).at(-1)?.name === NO_ROUTE;
}

export function withNotFound(text = "", on: boolean): string | undefined {
  const rest = without(text, ({ name }) => name === NO_ROUTE);
  const last = { name: NO_ROUTE, actions: [{ type: "custom-response", config: { status_code: 404 } }] };
  return (on ? yamlFormat.insert(rest, FILE, [PHASE], requestRules(rest).length, last) : rest) || undefined;
}

function ownersActions(text: string | undefined, always: boolean): Rule["actions"] {
  const { on_tcp_connect, on_http_request } = parsePolicy(text);
  return [...(on_tcp_connect ?? []), ...(on_http_request ?? [])]
    .filter((own) => !isPathRule(own) && own.name !== NO_ROUTE && !(always && own.expressions?.length))
    .flatMap(({ actions }) => actions);
}

/** The owner's action that ends every request (`always`), or some, before any path rule is reached. */
export function finalAction(text: string | undefined, always: boolean): string | undefined {
  return ownersActions(text, always).find(({ type }) => FINAL_ACTIONS.includes(type))?.type;
}

export function protectionOf(text?: string): string | undefined {
  const enforced = ownersActions(text, true).filter(
    ({ type, config }) => PROTECTIONS.includes(type) && config?.enforce !== false,
  );
  return enforced.length > 0 ? `ngrok's ${enforced.map(({ type }) => type).join(" and ")}` : undefined;
}

/** The internal endpoints that the owner's own rules lead to. */
export function forwardedUrls(text?: string): string[] {
  return ownersActions(text, false).flatMap(({ type, config }) =>
    type === "forward-internal" ? [String(config?.url)] : [],
  );
}
