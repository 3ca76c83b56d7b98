import type { ToolContext } from "../define.js";

/** Undoing or prolonging a change must not be a way into a system that the caller may not write to. A person may do both. */
export async function requireToolsOf({ byPerson, catalogue }: ToolContext, tools: readonly string[]): Promise<void> {
  for (const name of byPerson ? [] : tools) if (!/^(change|lease|config)_/.test(name)) await catalogue.permitted(name);
}
