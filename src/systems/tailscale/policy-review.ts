import type { Context } from "../../changes/context.js";
import { Failure } from "../../errors.js";
import { type AccessReport, compareSides } from "./access.js";
import { attempt } from "./api.js";
import { backendOf } from "./backend.js";
import { type PolicyInput, policyText } from "./policy-plans.js";
import { type AccessState, type Finding, lintPolicy, type LintResult } from "./policy/index.js";
import { accessState, type Members, parsePolicy, readMembers, tailnetOf } from "./tailnet.js";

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

export async function diffPolicy(context: Context, policy: PolicyInput, limit?: number): Promise<AccessReport> {
  const [before, members] = await Promise.all([textOf(context, undefined), readMembers(context)]);
  return compareSides(context, { text: before, members }, { text: policyText(policy), members }, limit);
}

/** Addresses of devices, and roles: a test of a policy that names them cannot be judged without the tailnet. */
const NEEDS_TAILNET = /"100\.\d|fd7a:115c|autogroup:(owner|auditor|[\w-]*admin)/i;

function withoutTailnet(result: LintResult, text: string): LintResult {
  const dependent = NEEDS_TAILNET.test(text);
  const isDoubtful = ({ message }: Finding): boolean =>
    message.includes("not a user of this tailnet") || (dependent && message.startsWith("Test failed"));
  const errors = result.errors.filter((finding) => !isDoubtful(finding));
  const doubts = result.errors
    .filter(isDoubtful)
    .map((finding) => ({ ...finding, message: `Undecided without the tailnet. ${finding.message}` }));
  const valid = errors.length === 0 && result.totalErrors === undefined;
  return { ...result, valid, errors, warnings: [...doubts, ...result.warnings] };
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
    return { ...withoutTailnet(lintPolicy(policy, { users: [], devices: [] }), text), notChecked };
  }
  return { ...lintPolicy(policy, tailnetOf(members, text)), notChecked: members.usersUnknown };
}
