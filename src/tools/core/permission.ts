import { LEASE_END } from "../../changes/proposal.js";
import type { ToolContext } from "../define.js";

/** Undoing or prolonging a change must not be a way into a system that the caller may not write to. A person may do both. */
export async function requireToolsOf({ byPerson, catalogue }: ToolContext, tools: readonly string[]): Promise<void> {
  if (byPerson) return;
  // The end of a lease is recorded like a tool's change, but is no tool.
  for (const name of tools) if (name !== LEASE_END && !catalogue.delegates(name)) await catalogue.permitted(name);
}
