// The console's page bundles this file, so it imports nothing.

export interface Target {
  /** Where a row ends, after chains are followed: "localhost:3000". */
  target: string;
  /** What listens there, when that is on this machine; "unknown" when this user cannot see it. */
  program?: string;
}

/** What answers at a row's target, where that is known: "redis-server". */
export function occupantText({ program }: Omit<Target, "target">): string | undefined {
  return program === "unknown" ? "program unknown" : program;
}

/** "localhost:7777 (redis-server)" */
export function targetText(row: Target): string {
  const occupant = occupantText(row);
  return occupant ? `${row.target} (${occupant})` : row.target;
}
