import type { Context } from "../../../changes/context.js";
import { Failure } from "../../../errors.js";
import { valueAt } from "../../../formats/data.js";
import { attempt } from "../api/api.js";
import { backendOf } from "../backend.js";
import { type AccessState, type Finding, lintPolicy, type LintResult } from "../policy/index.js";
import { accessState, type Members, parsePolicy, readMembers, tailnetOf } from "../tailnet.js";
import { type AccessReport, compareSides } from "./access.js";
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
  const report = compareSides(context, { text: before, members }, { text, members });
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

function withoutTailnet(result: LintResult, data: unknown): LintResult {
  const dependent = dependsOnTailnet(data);
  // Knowing the tailnet can only make more rules match, so a "deny" that fails now fails then too.
  const isDoubtful = ({ path, message }: Finding): boolean =>
    dependent && message.startsWith("Test failed") && !/\.deny\b/i.test(path);
  const errors = result.errors.filter((finding) => !isDoubtful(finding));
  const doubts = result.errors
    .filter(isDoubtful)
    .map((finding) => ({ ...finding, message: `Undecided without the tailnet. ${finding.message}` }));
  const valid = errors.length === 0 && result.totalErrors === undefined;
  return { ...result, valid, errors, warnings: [...doubts, ...result.warnings] };
}

/** Headscale takes some policies that Tailscale does not, and its own word counts. */
async function byOwnRules(context: Context, text: string, result: LintResult): Promise<LintResult> {
  const backend = backendOf(context);
  if (result.valid || backend.name !== "Headscale") return result;
  const verdict = await attempt(() => backend.validatePolicy(text));
  const known = verdict instanceof Failure ? undefined : verdict;
  if (known?.valid === false) return result;
  const remark = known ? "Headscale accepts this; Tailscale would not." : "By Tailscale's rules; Headscale may differ.";
  const findings = result.errors.map((finding) => ({ ...finding, message: `${finding.message} ${remark}` }));
  if (!known) return { ...result, errors: findings };
  const warnings = [...findings, ...result.warnings];
  const total = (result.totalErrors ?? findings.length) + (result.totalWarnings ?? result.warnings.length);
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
    const line = Number(/:(\d+)/.exec(policy.message)?.[1] ?? 1);
    return { valid: false, errors: [{ line, path: "", message: policy.message }], warnings: [] };
  }
  const members = await attempt(() => readMembers(context));
  if (members instanceof Failure) {
    const notChecked = `Whether its users exist, and tests that depend on devices or roles. ${members.message}`;
    return { ...withoutTailnet(lintPolicy(policy, { users: [], devices: [] }), policy.data), notChecked };
  }
  const result = await byOwnRules(context, text, lintPolicy(policy, tailnetOf(members, text)));
  return { ...result, notChecked: members.usersUnknown };
}
