import { randomUUID } from "node:crypto";
import { type InputRequiredResult, inputRequired, inputResponse } from "@modelcontextprotocol/server";
import { approve, reject, requireApproval } from "../changes/approvals.js";
import { clip, diffWithDetails } from "../changes/diff.js";
import { guardOf } from "../changes/guard/guard.js";
import { Failure } from "../errors.js";
import { LIMITS } from "../limits.js";
import { scrubText } from "../secrets/scrub.js";
import { asResult, type Caller } from "./call.js";
import type { ToolResult } from "./result.js";
import type { Runtime } from "./runtime.js";

/** The questions put to clients, by the unguessable state that each answer must carry. */
const asked = new Map<string, { changeId: string; token?: string; pending: ToolResult }>();

/** Puts a change that awaits approval to the person at the MCP client, unless the owner has ruled that out. */
export async function askForApproval(
  runtime: Runtime,
  caller: Caller,
  pending: ToolResult,
): Promise<InputRequiredResult | undefined> {
  const instance = await runtime.instance();
  if (!guardOf(instance).elicitation) return undefined;
  const { change } = await requireApproval(instance, String(pending.failure?.details.changeId));
  const requestState = randomUUID();
  asked.set(requestState, { changeId: change.changeId, token: caller.actor.token, pending });
  for (const oldest of asked.keys()) if (asked.size > LIMITS.pendingApprovals) asked.delete(oldest);
  const lease = change.ttlMs ? [`It undoes itself after ${Math.ceil(change.ttlMs / 60_000)} min.`] : [];
  const text = [change.summary, ...change.risks, ...change.warnings, ...lease, "", diffWithDetails(change)].join("\n");
  const question = inputRequired.elicit({
    message: clip(scrubText(text), 16_000),
    requestedSchema: {
      type: "object",
      properties: { approve: { type: "boolean", title: "Apply this change" } },
      required: ["approve"],
    },
  });
  return inputRequired({ inputRequests: { approval: question }, requestState });
}

/** Acts on the person's answer. A prompt that they dismissed leaves the change waiting. */
export async function takeAnswer(
  runtime: Runtime,
  caller: Caller,
  requestState: string,
  responses: Record<string, unknown> | undefined,
): Promise<ToolResult> {
  const question = asked.get(requestState);
  asked.delete(requestState);
  const answer = inputResponse(responses, "approval");
  if (question && (answer.kind !== "elicit" || answer.action === "cancel")) return question.pending;
  const decide = async (): Promise<object> => {
    if (!question || question.token !== caller.actor.token) {
      throw new Failure("conflict", "This answer belongs to no open question.", "Repeat the call.");
    }
    const { changeId } = question;
    const context = await runtime.context({ ...caller.actor, via: "elicitation" });
    if (answer.kind === "elicit" && answer.action === "accept" && answer.content?.approve === true) {
      return approve(context, changeId);
    }
    await reject(context, changeId);
    throw new Failure("denied", "The person declined this change.", "Ask them what they would like instead.", {
      changeId,
    });
  };
  return asResult(decide());
}
