// The console's page bundles this file, so it imports nothing.

export interface Target {
  /** Where a row ends, after chains are followed: "localhost:3000". */
  target: string;
  /** What listens there, when that is on this machine; "unknown" when this user cannot see it. */
  program?: string;
  /** The container that it stands for, and its image. */
  container?: string;
  image?: string;
}

/** What answers at a row's target, where that is known: "redis-server". */
export function occupantText({ program, container, image }: Omit<Target, "target">): string | undefined {
  if (container) return `container ${container}, ${image}`;
  return program === "unknown" ? "program unknown" : program;
}

/** Those fields alone. */
export function occupantOf({ program, container, image }: Target): Omit<Target, "target"> {
  return { program, container, image };
}

/** "localhost:7777 (redis-server)" */
export function targetText(row: Target): string {
  const occupant = occupantText(row);
  return occupant ? `${row.target} (${occupant})` : row.target;
}
