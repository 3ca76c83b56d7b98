import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type ElicitRequestFormParams,
  type InputRequiredResult,
  inputRequired,
  inputResponse,
  type ServerContext,
} from "@modelcontextprotocol/server";
import { approve, reject, requireApproval } from "../changes/approval/approvals.js";
import type { Context } from "../changes/context.js";
import { guardOf } from "../changes/guard/guard.js";
import { requireRecord } from "../changes/journal/journal.js";
import { locksOf, withLocks } from "../changes/locks.js";
import { clip } from "../changes/plan/diff.js";
import type { Proposal } from "../changes/proposal.js";
import { ERROR_CODES, Failure, toFailure } from "../errors.js";
import { canonicalJson } from "../formats/data.js";
import { digestOf } from "../formats/digest.js";
import type { Instance } from "../instance/instance.js";
import { LIMITS } from "../limits.js";
import { scrubText } from "../secrets/scrub.js";
import { approvalPrompt } from "./approval-text.js";
import { asResult, type Caller } from "./call.js";
import { errorResult, type ToolResult } from "./result.js";
import type { Runtime } from "./runtime.js";

/** A call of a tool, as the client sent it. */
export interface Call {
  name: string;
  arguments?: unknown;
}

interface Question {
  change: Proposal;
  token?: string;
  /** What the agent is told for as long as the change waits. */
  pending: Failure;
}

type Answer = { action: string; content?: Record<string, unknown> } | undefined;

const PROMPT_OPEN_MS = 600_000;
const LOOK_EVERY_MS = 500;

/** The questions put to clients of the 2026 revision, by the unguessable state that each answer must carry. */
const asked = new Map<string, Question & { call: string; prompt: InputRequiredResult }>();

const digestOfCall = ({ name, arguments: args = {} }: Call): string => digestOf(canonicalJson([name, args]), 64);

async function waitingChange(instance: Instance, changeId: string): Promise<Proposal | undefined> {
  try {
    return (await requireApproval(instance, changeId)).change;
  } catch (error) {
    if (toFailure(error).code === "not_found") return undefined;
    throw error;
  }
}

/** What became of a change that someone decided on elsewhere, as its own call would have answered. */
async function outcomeOf(context: Context, changeId: string, change?: Proposal): Promise<object> {
  const { instance } = context;
  // Whoever applies it holds its locks until the outcome is in the journal.
  const record = await withLocks(instance, change ? locksOf(context.registry, change) : [], () =>
    requireRecord(instance, changeId),
  );
  const { status, summary, diff = "", exposure, live, expiresAt, approvedBy, error } = record;
  if (status === "applied") {
    const warnings = [
      ...(change?.warnings ?? []),
      `${approvedBy?.name ?? approvedBy?.user} approved it outside this prompt.`,
    ];
    const outcome = { summary, applied: true, changeId, diff, exposure, live, expiresAt, warnings };
    return { ...change?.details, ...record.result, ...outcome };
  }
  const code = ERROR_CODES.find((known) => known === error?.code) ?? "unavailable";
  const message = error?.message ?? `Change ${changeId} was approved, but its outcome is not known yet.`;
  throw new Failure(code, message, "audit_get shows its record.", { changeId, status });
}

/**
 * Only a filled-in form decides. A client that may not ask anyone, such as `codex exec`, declines every prompt, and
 * that looks just like a person's decline.
 */
async function decide(
  runtime: Runtime,
  caller: Caller,
  { change, pending }: Question,
  answer: Answer,
): Promise<object> {
  const { changeId } = change;
  const context = await runtime.context({ ...caller.actor, via: "elicitation" });
  const approved = answer?.action === "accept" ? answer.content?.approve : undefined;
  if (typeof approved !== "boolean") {
    if (!(await waitingChange(context.instance, changeId))) return outcomeOf(context, changeId, change);
    const declined = " The prompt was declined, by the person or by a client that may not ask; nothing was changed.";
    const message = pending.message + (answer?.action === "decline" ? declined : "");
    throw new Failure(pending.code, message, pending.hint, pending.details);
  }
  try {
    if (approved) return await approve(context, changeId);
    await reject(context, changeId);
  } catch (error) {
    if (toFailure(error).code !== "not_found" || (await waitingChange(context.instance, changeId))) throw error;
    return outcomeOf(context, changeId, change);
  }
  throw new Failure("denied", "The person rejected this change.", "Ask them what they would like instead.", {
    changeId,
  });
}

/** Asks a client of a 2025 revision, and withdraws the prompt if the change is decided elsewhere meanwhile. */
async function askAndWait(
  instance: Instance,
  { mcpReq }: ServerContext,
  changeId: string,
  form: ElicitRequestFormParams,
): Promise<Answer> {
  const withdrawal = new AbortController();
  const signal = AbortSignal.any([withdrawal.signal, mcpReq.signal]);
  let open = true;
  const watch = async (): Promise<void> => {
    do await sleep(LOOK_EVERY_MS, undefined, { ref: false });
    while (open && (await waitingChange(instance, changeId)));
    if (open) withdrawal.abort("The change was decided elsewhere.");
  };
  watch().catch(() => undefined);
  const options = { signal, timeout: PROMPT_OPEN_MS, relatedRequestId: mcpReq.id };
  // A prompt that fails or times out is no answer, and the change goes on waiting.
  const answer = await mcpReq
    .send({ method: "elicitation/create", params: { ...form, mode: "form" } }, options)
    .catch(() => undefined);
  open = false;
  return answer;
}

/** Puts a change that awaits approval to the person at the MCP client, unless the owner has ruled that out. */
export async function askForApproval(
  runtime: Runtime,
  caller: Caller,
  request: ServerContext,
  call: Call,
  pending: Failure,
): Promise<InputRequiredResult | ToolResult> {
  const instance = await runtime.instance();
  if (!guardOf(instance).elicitation) return errorResult(pending);
  const changeId = String(pending.details.changeId);
  const change = await waitingChange(instance, changeId);
  if (!change) return asResult(outcomeOf(await runtime.context(caller.actor), changeId));
  const question = { change, token: caller.actor.token, pending };
  const form: ElicitRequestFormParams = {
    message: clip(scrubText(approvalPrompt(change)), 16_000),
    requestedSchema: {
      type: "object",
      properties: { approve: { type: "boolean", title: "Apply this change", description: "No rejects it." } },
      required: ["approve"],
    },
  };
  if (request.mcpReq.envelope === undefined) {
    return asResult(decide(runtime, caller, question, await askAndWait(instance, request, changeId, form)));
  }
  const requestState = randomUUID();
  const prompt = inputRequired({ inputRequests: { approval: inputRequired.elicit(form) }, requestState });
  asked.set(requestState, { ...question, call: digestOfCall(call), prompt });
  for (const oldest of asked.keys()) if (asked.size > LIMITS.pendingApprovals) asked.delete(oldest);
  return prompt;
}

/** Acts on the answer with which a client of the 2026 revision repeats its call. */
export async function takeAnswer(
  runtime: Runtime,
  caller: Caller,
  call: Call,
  requestState: string,
  responses: Record<string, unknown> | undefined,
): Promise<InputRequiredResult | ToolResult> {
  const question = asked.get(requestState);
  if (!question || question.token !== caller.actor.token) {
    const message = "The prompt that this answers is no longer open, so nothing was changed.";
    return errorResult(new Failure("conflict", message, "Repeat the call to ask again."));
  }
  if (question.call !== digestOfCall(call)) {
    const message = "This requestState belongs to another call, so nothing was changed.";
    return errorResult(new Failure("invalid_input", message, "Send it with the tool and arguments that asked for it."));
  }
  const answer = inputResponse(responses, "approval");
  // The protocol has a server ask again for an answer that is missing.
  if (answer.kind !== "elicit" && (await waitingChange(await runtime.instance(), question.change.changeId)))
    return question.prompt;
  asked.delete(requestState);
  return asResult(decide(runtime, caller, question, answer.kind === "elicit" ? answer : undefined));
}
