// The console's page bundles this file, so it imports nothing.

export interface Target {
  /** Where a row ends, after chains are followed: "localhost:3000". */
  target: string;
  /** What listens there, when that is on this machine; "unknown" when this user cannot see it. */
  program?: string;
  /** The container that it stands for, and its image. */
  container?: string;
  image?: string;
  /** Why it is "unknown": a rule of nginx or Caddy on the way cannot be evaluated. */
  targetUnknown?: string;
}

/** What answers at a row's target, or why that is not known: "redis-server". */
export function occupantText({ program, container, image, targetUnknown }: Omit<Target, "target">): string | undefined {
  if (targetUnknown) return targetUnknown;
  if (container) return `container ${container}, ${image}`;
  return program === "unknown" ? "program unknown" : program;
}

/** Those fields alone. */
export function occupantOf({ program, container, image, targetUnknown }: Target): Omit<Target, "target"> {
  return { program, container, image, targetUnknown };
}

/** "localhost:7777 (redis-server)" */
export function targetText(row: Target): string {
  const occupant = occupantText(row);
  return occupant ? `${row.target} (${occupant})` : row.target;
}
