import type { Context } from "../../../changes/context.js";
import { attempt, Failure, SyntaxFailure } from "../../../errors.js";
import { type DataPath, describePath, valueAt } from "../../../formats/data.js";
import type { Verdict } from "../../../formats/validation.js";
import { backendOf, isHeadscale } from "../backend.js";
import { headscaleDialect, lintPolicy, TAILSCALE } from "../policy/index.js";
import type { AccessState, Finding, LintResult, Policy } from "../policy/types.js";
import { accessState, type Members, parsePolicy, readMembers, tailnetOf } from "../tailnet.js";
import { type AccessReport, compareSides } from "./access.js";
import { membersAfter } from "./effect.js";
import { spelling } from "./entries.js";
import { omissionWarnings } from "./losses.js";
import { type PolicyInput, policyText } from "./plans.js";

async function textOf(context: Context, policy: PolicyInput | undefined): Promise<string> {
  return policy === undefined ? (await backendOf(context).policy()).text : policyText(policy);
}

/** A policy, or else the stored one, with the tailnet as it is now. */
export async function readAccessState(
  context: Context,
  policy?: PolicyInput,
): Promise<{ state: AccessState; members: Members }> {
  const [text, members] = await Promise.all([textOf(context, policy), readMembers(context)]);
  return { state: accessState(text, members), members };
}

export async function diffPolicy(context: Context, policy: PolicyInput): Promise<AccessReport> {
  const [before, members] = await Promise.all([textOf(context, undefined), readMembers(context)]);
  const text = policyText(policy);
  const report = compareSides(
    context,
    { text: before, members },
    { text, members: membersAfter(members, { policy: text }) },
  );
  return { ...report, warnings: [...report.warnings, ...omissionWarnings(before, text)] };
}

/** The server judges a draft as a whole policy, and says nothing of what it leaves out. */
export async function draftWarnings(context: Context, policy: PolicyInput): Promise<string[]> {
  const warnings = await attempt(async () => omissionWarnings(await textOf(context, undefined), policyText(policy)));
  return warnings instanceof Failure ? [] : warnings;
}

const NEEDS_TAILNET = /100\.\d+\.\d|fd7a:115c|autogroup:(owner|auditor|[\w-]*admin)/i;

/** Whether its rules or tests name a role, or a device by its address. Only the tailnet says who those are. */
function dependsOnTailnet(data: unknown): boolean {
  const sections = ["acls", "grants", "ssh", "ipsets", "tests", "sshTests"];
  const used = JSON.stringify(sections.map((name) => valueAt(data, spelling(data, [name]))));
  const hosts = Object.entries(valueAt(data, spelling(data, ["hosts"])) ?? {});
  return (
    NEEDS_TAILNET.test(used) ||
    hosts.some(([name, address]) => used.includes(name) && NEEDS_TAILNET.test(String(address)))
  );
}

/** The first key or string of the policy that starts with `quoted`. */
function findText(value: unknown, quoted: string, path: DataPath = []): DataPath | undefined {
  if (typeof value === "string") return value === quoted || value.startsWith(`${quoted}:`) ? path : undefined;
  for (const [key, item] of value instanceof Object ? Object.entries(value) : []) {
    const place = [...path, Array.isArray(value) ? Number(key) : key];
    const found = key === quoted ? place : findText(item, quoted, place);
    if (found) return found;
  }
  return undefined;
}

/** Headscale's errors have no line, but most have a JSON pointer, or quote the text at fault. */
function locate(policy: Policy, error: string): Finding {
  const quoted = [...error.matchAll(/"([^"]+)"/g)].map(([, text = ""]) => text);
  const pointer = quoted
    .findLast((text) => text.startsWith("/"))
    ?.split("/")
    .slice(1);
  const path =
    pointer?.map((key) => (/^\d+$/.test(key) ? Number(key) : key.replaceAll("~1", "/"))) ??
    quoted.map((text) => findText(policy.data, text)).find(Boolean) ??
    (/test/i.test(error) ? spelling(policy.data, [/ssh/i.test(error) ? "sshTests" : "tests"]) : []);
  return {
    line: policy.lineOf(path),
    path: describePath(path),
    message: `Headscale rejects this: ${error.slice(0, 600)}`,
  };
}

/** Headscale's own verdict decides whether a policy is valid. */
function withVerdict(policy: Policy, result: LintResult, verdict: Verdict): LintResult {
  if (!verdict.valid) {
    const reasons = verdict.errors.map((error) => locate(policy, error));
    const isNew = ({ line, path }: Finding): boolean =>
      result.valid || (path !== "" && !result.errors.some((own) => own.line === line || own.path.startsWith(path)));
    return { ...result, valid: false, errors: [...result.errors, ...reasons.filter(isNew)] };
  }
  const overruled = result.errors.map((finding) => ({
    ...finding,
    message: `${finding.message} Headscale accepts this all the same.`,
  }));
  const warnings = [...overruled, ...result.warnings];
  const total = (result.totalErrors ?? overruled.length) + (result.totalWarnings ?? result.warnings.length);
  return { valid: true, errors: [], warnings, ...(total > warnings.length && { totalWarnings: total }) };
}

/** With a policy given, this needs no connection; `notChecked` says what was then left out. */
export async function reviewPolicy(
  context: Context,
  given?: PolicyInput,
): Promise<LintResult & { notChecked?: string }> {
  const text = await textOf(context, given);
  const policy = await attempt(async () => parsePolicy(text));
  if (policy instanceof Failure) {
    if (policy.code !== "invalid_input") throw policy;
    const line = policy instanceof SyntaxFailure ? policy.line : 1;
    return { valid: false, errors: [{ line, path: "", message: policy.message }], warnings: [] };
  }
  const members = await attempt(() => readMembers(context));
  if (members instanceof Failure) {
    // A version that is not supported is refused, since its rules are not known.
    if (members.details.unsupportedVersion) throw members;
    const notChecked = `Whether its users exist, and tests that depend on devices or roles. ${members.message}`;
    const dialect = isHeadscale(context) ? headscaleDialect() : TAILSCALE;
    const tailnetMissing = dependsOnTailnet(policy.data);
    return { ...lintPolicy(policy, { users: [], devices: [], dialect }, { tailnetMissing }), notChecked };
  }
  const result = lintPolicy(policy, tailnetOf(members));
  if (!members.dialect.headscale) return { ...result, notChecked: members.usersUnknown };
  const verdict = await attempt(() => backendOf(context).validatePolicy(text));
  if (verdict && !(verdict instanceof Failure)) return withVerdict(policy, result, verdict);
  const reason = verdict?.message ?? "This release checks a policy only when it is saved.";
  return { ...result, notChecked: `Whether Headscale itself accepts it. ${reason}` };
}
