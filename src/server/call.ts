import type { Actor, Previews } from "../changes/context.js";
import type { WriteContext } from "../changes/write-context.js";
import { recordRefusal } from "../changes/write-path.js";
import { Failure, toFailure } from "../errors.js";
import { type Environment, Instance } from "../instance/instance.js";
import { LIMITS } from "../limits.js";
import { inSpan } from "../telemetry/telemetry.js";
import type { ToolContext } from "../tools/define.js";
import { SYSTEMS } from "../tools/domains.js";
import type { Access } from "./access.js";
import { Catalogue } from "./catalogue.js";
import { listsSearch } from "./offered-tools.js";
import { errorResult, successResult, type ToolResult } from "./result.js";

/** What a call needs of its process. */
interface Runtime {
  env: Environment;
  instance(): Promise<Instance>;
  context(actor: Actor, signal?: AbortSignal): Promise<WriteContext>;
}

export interface Caller {
  actor: Actor;
  access: Access;
  signal?: AbortSignal;
  byPerson?: boolean;
  /** For a connection that shares its process with others. */
  previews?: Previews;
  /** When its session began, which may be before the HTTP connection of this call. */
  connectedAt?: number;
  /** The call is planned again for an approval, so this process's connection is not the actor's. */
  replayed?: boolean;
}

const BURST = 10 * LIMITS.callsPerSecond;
const allowances = new Map<string | undefined, { calls: number; at: number }>();

/** Stops an agent that is stuck in a loop. Each token has an allowance of its own. */
function checkRate({ token }: Actor): void {
  const now = performance.now();
  const { calls, at } = allowances.get(token) ?? { calls: BURST, at: now };
  const left = Math.min(BURST, calls + ((now - at) / 1000) * LIMITS.callsPerSecond);
  if (left < 1) throw new Failure("too_large", `More than ${LIMITS.callsPerSecond} calls a second.`, "Slow down.");
  allowances.set(token, { calls: left - 1, at: now });
}

/** Runs a tool, and returns its result as it is: not yet scrubbed or held to the size limit. */
export async function runTool(runtime: Runtime, caller: Caller, name: string, args: unknown): Promise<object> {
  checkRate(caller.actor);
  const base = await runtime.context(caller.actor, caller.signal);
  const catalogue = new Catalogue(base.instance, caller.access);
  const previews = caller.previews ?? base.previews;
  const connection = caller.replayed ? undefined : base.connection;
  const connectedAt = Math.min(base.connectedAt ?? Infinity, caller.connectedAt ?? Infinity);
  const context: ToolContext = {
    ...base,
    connection,
    connectedAt,
    previews,
    systems: SYSTEMS,
    catalogue,
    byPerson: caller.byPerson,
  };
  const tool = await catalogue.permitted(name).catch(async (error: unknown) => {
    const failure = toFailure(error);
    if (failure.code === "denied") await recordRefusal(context, name, {}, failure);
    throw failure;
  });
  return tool.call(args, context);
}

/** Plans a write again for the person who is about to approve it. The actor is shown nothing. */
export function dryRunAs(runtime: Runtime, actor: Actor, tool: string, args: object): Promise<object> {
  const access = { toolsets: [{ names: ["all"], source: "an approval" }] };
  return runTool(runtime, { actor, access, previews: new Map(), replayed: true }, tool, { ...args, dryRun: true });
}

export function asResult(work: Promise<object>): Promise<ToolResult> {
  return work.then(successResult).catch((error: unknown) => errorResult(toFailure(error)));
}

async function searchFor(catalogue: Catalogue, { actor }: Caller, input: unknown): Promise<object> {
  checkRate(actor);
  return (await import("./compact-calls.js")).searchResult(catalogue, input);
}

/** The one door for tool calls, from every transport and the command line. */
export async function callTool(runtime: Runtime, caller: Caller, name: string, args: unknown): Promise<ToolResult> {
  if (name !== "tool_search" && name !== "tool_read" && name !== "tool_write")
    return callInSpan(runtime, caller, name, args);
  try {
    const catalogue = new Catalogue(await runtime.instance(), caller.access);
    if (!listsSearch(catalogue.listed(), caller.access.profile)) return await callInSpan(runtime, caller, name, args);
    if (name === "tool_search") return await asResult(searchFor(catalogue, caller, args));
    // Unwrapped first, so that the guard, the journal and the telemetry see only the real tool.
    const inner = (await import("./compact-calls.js")).innerCall(name, args);
    return await callInSpan(runtime, caller, inner.tool, inner.args);
  } catch (error) {
    return errorResult(toFailure(error));
  }
}

function callInSpan(runtime: Runtime, caller: Caller, name: string, args: unknown): Promise<ToolResult> {
  const attributes = {
    "mcp.method.name": "tools/call",
    "gen_ai.tool.name": name.slice(0, 100),
    "netwright.via": caller.actor.via,
    "netwright.client": caller.actor.client,
  };
  const run = (): Promise<ToolResult> => asResult(runTool(runtime, caller, name, args));
  return inSpan(runtime.env, `tools/call ${attributes["gen_ai.tool.name"]}`, attributes, run);
}
