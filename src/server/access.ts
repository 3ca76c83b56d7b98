/** `core` offers 40 tools and refuses the rest. `compact` lists a few, and reaches the rest through a search. */
export const PROFILES = ["core", "compact"] as const;
export type Profile = (typeof PROFILES)[number];

/** What a connection may do, on top of the guard: from flags, a wrapper or a token. It can only narrow. */
export interface Access {
  /** What made it read-only, as a refusal names it: "--read-only". */
  readOnly?: string;
  /** Each limit must admit a tool's toolset. With none, the opt-in toolsets are left out. */
  toolsets: { names: string[]; source: string }[];
  profile?: Profile;
}

export function narrow(access: Access, limit: { readOnly?: boolean; toolsets?: string[] }, source: string): Access {
  return {
    ...access,
    readOnly: access.readOnly ?? (limit.readOnly ? source : undefined),
    toolsets: limit.toolsets ? [...access.toolsets, { names: limit.toolsets, source }] : access.toolsets,
  };
}

/** `all` is every toolset, and `default` every one that is not opt-in. */
export function admits(names: readonly string[], toolset: string, optIn: boolean): boolean {
  return names.includes(toolset) || names.includes("all") || (!optIn && names.includes("default"));
}
