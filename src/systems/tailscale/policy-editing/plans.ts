import type { Context } from "../../../changes/context.js";
import { sameState } from "../../../changes/kind.js";
import type { Draft } from "../../../changes/plan/draft.js";
import type { Plan } from "../../../changes/plan/plan.js";
import { textsOf } from "../../../changes/risk.js";
import { Failure } from "../../../errors.js";
import { jsonFormat } from "../../../formats/json/index.js";
import type { Verdict } from "../../../formats/validation.js";
import type { StoredPolicy } from "../api/model.js";
import { backendOf } from "../backend.js";
import { type Finding, lintPolicy } from "../policy/index.js";
import { parsePolicy, POLICY_FILE, readMembers, tailnetOf } from "../tailnet.js";
import { planAutoApprovals } from "./auto-approval.js";
import { shareAccessDiff, stagedPolicy } from "./batch.js";
import { type Entry, missedRemovals, readEntries, slotsOf, withEntries, withEntry } from "./entries.js";
import { policyEntriesKind, policyKind } from "./kinds.js";
import { ALLOWS_EVERYTHING, droppedSections, dropsAllRules } from "./losses.js";

/** HuJSON text, or its data. */
export type PolicyInput = string | Record<string, unknown>;

/** The text of a policy argument. Data is laid over `stored`, whose comments stay wherever their entries do. */
export function policyText(policy: PolicyInput, stored?: string): string {
  if (typeof policy === "string") return policy.replace(/^\uFEFF/, "");
  return stored === undefined
    ? `${JSON.stringify(policy, null, 2)}\n`
    : jsonFormat.set(stored, POLICY_FILE, [], policy);
}

async function storedIn(draft: Draft): Promise<StoredPolicy> {
  return policyKind.state.parse(await draft.read(policyKind, {}));
}

/** For Headscale 0.28, which cannot be asked. An error that its stored policy has too is evidently none. */
async function ownVerdict(context: Context, stored: string, text: string): Promise<Verdict> {
  const tailnet = tailnetOf(await readMembers(context));
  const errorsIn = (policy: string): Finding[] => lintPolicy(parsePolicy(policy), tailnet, { limit: Infinity }).errors;
  const accepted = new Set(errorsIn(stored).map(({ message }) => message));
  const errors = errorsIn(text).flatMap(({ line, message }) =>
    accepted.has(message) ? [] : `line ${line}: ${message}`,
  );
  const warnings = ["This Headscale checks a policy only when it is saved; so far only netwright has checked it."];
  return { valid: errors.length === 0, errors, warnings };
}

/** The server checks the policy before anyone is asked to confirm it. Returns its warnings. */
async function validated(context: Context, stored: string, text: string): Promise<string[]> {
  const backend = backendOf(context);
  const verdict = (await backend.validatePolicy(text)) ?? (await ownVerdict(context, stored, text));
  if (verdict.valid) return verdict.warnings;
  const message = `${backend.name} rejects this policy: ${verdict.errors.slice(0, 10).join("; ")}`;
  throw new Failure("invalid_input", message, "Nothing was changed. tailscale_acl_lint gives the lines.");
}

const READ_AGAIN = "Nothing was changed. Read it again, and carry the other edit over into yours.";

function checkEtag(stored: StoredPolicy, etag: string | undefined): void {
  const bare = (text: string): string => text.replace(/^W\/|"/g, "");
  if (etag === undefined || bare(etag) === bare(stored.etag)) return;
  throw new Failure("conflict", "The policy has changed since it was read with this etag.", READ_AGAIN);
}

export async function planReplacement(
  context: Context,
  draft: Draft,
  policy: PolicyInput,
  etag?: string,
): Promise<Plan> {
  if (draft.staged(policyEntriesKind).length > 0) {
    throw new Failure("invalid_input", "Replacing the policy would discard the edits before it in this batch.");
  }
  const stored = await storedIn(draft);
  const text = policyText(policy, stored.text);
  parsePolicy(text);
  const dropped = droppedSections(stored.text, text);
  const summary = `Replace the tailnet's policy${dropped.length > 0 ? `, removing ${dropped.join(", ")}` : ""}`;
  if (text === stored.text) return { summary };
  checkEtag(stored, etag);
  // Callers send confirm: true with their first call, so a warning would come after the tailnet was already open.
  if (dropsAllRules(stored.text, text)) {
    throw new Failure(
      "invalid_input",
      `${ALLOWS_EVERYTHING} It would remove ${dropped.join(", ")}.`,
      'Nothing was changed. Send the whole policy, or change a part with tailscale_acl_edit. To allow everything, write "grants": [{"src": ["*"], "dst": ["*"], "ip": ["*"]}].',
    );
  }
  const warnings = await validated(context, stored.text, text);
  const risks = await planAutoApprovals(context, draft, text);
  await draft.set(policyKind, {}, { ...stored, text });
  await shareAccessDiff(draft);
  return { summary, risks, warnings: [...warnings, ...textsOf(risks)] };
}

/** `entriesFor` gets the policy's data, and says what some places in it are to hold. */
export async function planEntries(
  context: Context,
  draft: Draft,
  summary: string,
  entriesFor: (data: unknown) => Entry[],
  etag?: string,
): Promise<Plan> {
  const stored = await storedIn(draft);
  checkEtag(stored, etag);
  const base = await stagedPolicy(draft);
  const wanted = entriesFor(parsePolicy(base).data);
  const slots = slotsOf(wanted);
  // Only the net effect is written, so an entry that is removed and added again keeps its place and its comment.
  const text = withEntries(base, readEntries(wanted.reduce(withEntry, base), slots));
  const remarks = text === base ? [] : await validated(context, stored.text, text);
  const risks = text === base ? [] : await planAutoApprovals(context, draft, text);
  const warnings = [...missedRemovals(base, wanted), ...remarks, ...textsOf(risks)];
  if (draft.staged(policyKind).length > 0) {
    await draft.set(policyKind, {}, { ...stored, text });
    await shareAccessDiff(draft);
    return { summary, risks, warnings };
  }
  // The write path's own comparison starts from this second read, and would miss an edit made since the first.
  const now = await draft.read(policyEntriesKind, slots);
  if (!now?.base && !sameState(policyEntriesKind, now, { entries: readEntries(stored.text, slots) })) {
    throw new Failure("conflict", "Someone else changed the same entries of the policy a moment ago.", READ_AGAIN);
  }
  await draft.set(policyEntriesKind, slots, { text, etag: stored.etag, base, entries: readEntries(text, slots) });
  await shareAccessDiff(draft);
  return { summary, risks, warnings };
}
