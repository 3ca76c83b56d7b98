import { z } from "zod";
import { Failure } from "../../errors.js";
import { isRecord, valueAt } from "../../formats/data.js";
import type { Verdict } from "../../formats/validation.js";
import { Api, requiredList, tailnetPath } from "../../systems/tailscale/api/api.js";
import { askValidator, HUJSON } from "../../systems/tailscale/api/hosted.js";
import { backendOf } from "../../systems/tailscale/backend.js";
import { attributeValue } from "../../systems/tailscale/kinds/posture.js";
import { spelling } from "../../systems/tailscale/policy-editing/entries.js";
import { type PolicyInput, policyText } from "../../systems/tailscale/policy-editing/plans.js";
import {
  diffPolicy,
  draftWarnings,
  readAccessState,
  reviewPolicy,
} from "../../systems/tailscale/policy-editing/review.js";
import { checkAccess, checkSsh, hasFaultyEntries } from "../../systems/tailscale/policy/index.js";
import { parsePolicy } from "../../systems/tailscale/tailnet.js";
import { defineTool, type ToolContext } from "../define.js";
import { listInput, pageOf, rowsThatFit } from "../list.js";
import { HOSTED, policy } from "./inputs.js";

function sectionRows(text: string, section: string): object[] {
  const document = parsePolicy(text);
  const path = spelling(document.data, [section]);
  const value = valueAt(document.data, path);
  const lineOf = (...rest: (string | number)[]): number => document.lineOf([...path, ...rest]);
  if (Array.isArray(value)) return value.map((item: unknown, index) => ({ index, line: lineOf(index), value: item }));
  if (isRecord(value)) return Object.entries(value).map(([name, item]) => ({ name, line: lineOf(name), value: item }));
  if (value !== undefined) return [{ line: lineOf(), value }];
  const hint = `Its sections are: ${Object.keys(document.data ?? {}).join(", ") || "none"}.`;
  throw new Failure("not_found", `The policy has no section "${section}".`, hint);
}

export const aclGet = defineTool({
  name: "tailscale_acl_get",
  description:
    "Read the policy as HuJSON, or one section (grants, groups, ...) as rows with line numbers. Use it before an edit; prefer a section.",
  core: true,
  input: { section: z.string().optional(), ...listInput },
  async run({ section, ...page }, context) {
    const { text, etag } = await backendOf(context).policy();
    if (section !== undefined)
      return { section, etag, ...pageOf(sectionRows(text, section), page, { defaultLimit: 200 }) };
    // Line by line, but a minified policy is one line.
    const { items, total, nextCursor } = pageOf(text.match(/[^\n]{1,2000}\n?|\n/gu) ?? [], page, {
      defaultLimit: Infinity,
    });
    if (items.length === total) return { policy: text, etag };
    const sections = Object.keys(parsePolicy(text).data ?? {});
    const note = "This is only a part. Ask for a section, and change it with tailscale_acl_edit.";
    return { part: items.join(""), etag, total, nextCursor, sections, note };
  },
});

const check = z.strictObject({
  src: z.string().min(1),
  dst: z.string().min(1),
  port: z.int().min(0).max(65_535).optional(),
  proto: z.string().optional(),
  sshUser: z.string().optional().describe("Asks about Tailscale SSH"),
  srcPostureAttrs: z.record(z.string(), attributeValue).optional(),
});

export const aclCheck = defineTool({
  name: "tailscale_acl_check",
  description:
    "May src reach dst, and by which rule and line? Each is a device, address, user, tag or group; allowed is true, false, partial or unknown. Use it for any access question, on the stored policy or a draft.",
  core: true,
  input: { policy: policy.optional(), checks: z.array(check).min(1).max(1000) },
  async run({ policy: draft, checks }, context) {
    const { state, members } = await readAccessState(context, draft);
    const logins = checks.flatMap(({ sshUser, ...ends }) =>
      sshUser === undefined ? [] : [{ ...ends, user: sshUser }],
    );
    const connections = checks.filter(({ sshUser }) => sshUser === undefined);
    const ssh = logins.length > 0 ? checkSsh(state.policy, state.tailnet, logins) : [];
    const network = connections.length > 0 ? checkAccess(state.policy, state.tailnet, connections) : [];
    const results = checks.flatMap(({ sshUser }) => (sshUser === undefined ? network : ssh).splice(0, 1));
    const warning = hasFaultyEntries(state.policy, state.tailnet)
      ? "The policy has errors, or parts that netwright does not understand; see tailscale_acl_lint. Answers that depend on them are unknown."
      : undefined;
    const caveats = { warning, notChecked: members.usersUnknown };
    if (rowsThatFit(results) === results.length) return { results, ...caveats };
    const note = "Rules and reasons are left out for size; ask fewer checks to see them.";
    const brief = results.map((result) => ({
      allowed: result.allowed,
      ...("action" in result && { action: result.action }),
    }));
    const bare = rowsThatFit(brief) === brief.length ? brief : results.map(({ allowed }) => ({ allowed }));
    return { results: bare, ...caveats, note };
  },
});

export const aclLint = defineTool({
  name: "tailscale_acl_lint",
  description:
    "Find, by line, what the server would reject (failing tests too), and allow-all, unused or redundant entries. Use it on a draft, even offline, or on the stored policy.",
  core: true,
  input: { policy: policy.optional() },
  run: (input, context) => reviewPolicy(context, input.policy),
});

export const aclDiff = defineTool({
  name: "tailscale_acl_diff",
  description:
    "Show who would gain and lose access under a draft policy, and any lock-out. Use it before tailscale_acl_set.",
  core: true,
  input: { policy },
  run: (input, context) => diffPolicy(context, input.policy),
});

async function serverVerdict(given: PolicyInput, context: ToolContext): Promise<Verdict> {
  const backend = backendOf(context);
  const verdict = await backend.validatePolicy(policyText(given));
  if (verdict) return { ...verdict, warnings: [...verdict.warnings, ...(await draftWarnings(context, given))] };
  throw new Failure(
    "unavailable",
    `This ${backend.name} cannot check a policy without saving it.`,
    "Use tailscale_acl_lint.",
  );
}

export const aclValidate = defineTool({
  name: "tailscale_acl_validate",
  description: "Have the server check a policy without saving it. Use it to be sure of a draft.",
  input: { policy },
  run: (input, context) => serverVerdict(input.policy, context),
});

const tests = z.array(z.record(z.string(), z.unknown()));

export const aclTest = defineTool({
  ...HOSTED,
  name: "tailscale_acl_test",
  description:
    "Have Tailscale run a draft policy's tests, or a list of tests against the stored policy. Use it to confirm an access answer.",
  input: { policy: z.union([...policy.options, tests]) },
  run: ({ policy: given }, context) =>
    Array.isArray(given) ? askValidator(new Api(context), { json: given }) : serverVerdict(given, context),
});

export const aclPreview = defineTool({
  ...HOSTED,
  name: "tailscale_acl_preview",
  description:
    "Ask Tailscale which rules of a draft match a user or an ip:port; without previewFor, gives the access diff. Use it to inspect one party.",
  seldomUsed: true,
  input: {
    policy,
    previewFor: z.string().min(1).optional(),
    type: z.enum(["user", "ipport"]).optional(),
    ...listInput,
  },
  async run({ policy: given, previewFor, type, ...page }, context) {
    if (previewFor === undefined && type === undefined) return diffPolicy(context, given);
    if (previewFor === undefined) throw new Failure("invalid_input", '"previewFor" is required with "type".');
    const query = { type: type ?? (previewFor.includes("@") ? "user" : "ipport"), previewFor };
    const request = {
      path: tailnetPath`/acl/preview`,
      query,
      headers: { "content-type": HUJSON },
      body: policyText(given),
    };
    const { matches } = await new Api(context).json(z.object({ matches: requiredList(z.unknown()) }), {
      ...request,
      method: "POST",
      repeatable: true,
    });
    const warnings = await draftWarnings(context, given);
    return { ...query, ...pageOf(matches, page), ...(warnings.length > 0 && { warnings }) };
  },
});

export const derpMap = defineTool({
  ...HOSTED,
  name: "tailscale_derp_map",
  description: "Show the custom DERP relays that the policy defines. Use it before changing them.",
  seldomUsed: true,
  async run(_input, context) {
    const { data } = parsePolicy((await backendOf(context).policy()).text);
    const map = valueAt(data, spelling(data, ["derpMap"]));
    return map === undefined
      ? { derpMap: null, note: "The policy has none, so Tailscale's own relays are used." }
      : { derpMap: map };
  },
});
